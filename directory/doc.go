// Package directory holds the values that users of a repnode directory handle:
// entries, changes, queries, names, change sequence numbers and errors.
//
// They are plain data. Nothing here does I/O or consults a schema, so two
// spellings of one name are different values until package schema has
// normalised them. Every parser checks the limits before it spends memory, and
// every error is one line that is safe to print on a terminal.
//
// Start at [Entry] for reading and at [Change] for writing.
package directory
