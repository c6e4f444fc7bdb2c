// Package layout is the store's format: what each key and value holds.
//
// It does no I/O and knows no schema. Every decoder returns an error that wraps
// pebbledb.ErrDamaged for bytes that no encoder wrote.
//
// # Keys
//
// The first byte of a key names its space. ID, parent, index and VLSN are
// numbers: a length byte, then that many bytes, most significant first, so that
// they sort by value. A CSN is its 35 digits in 18 bytes, and sorts as its text.
//
//	m "head"                     Head: format, position, next ID, contextCSN, index builds
//	m "settings"                 a StoredSettings message
//	m "membership"               the payload of the last membership record
//	t VLSN                       the term that starts at this VLSN
//	r VLSN                       the Receipts of the batch whose last one has this VLSN
//
//	e ID                         Entry
//	n parent name                ID; name is the normalised RDN. The suffix entry
//	                             has parent 0, and the whole suffix as its name.
//	v ID attribute 0 hash        one Value of a spilled attribute; hash is of its normal form
//	b ID attribute 0             the Tally of its blocks
//	b ID attribute 0 number      a block: its values with the 128 Orders from 128 × number on
//	u UUID                       ID
//	c CSN ID                     nothing: the entries in order of their last change
//
//	x UUID                       Tombstone
//	d CSN UUID                   nothing: the tombstones in order of deletion
//
//	w CSN UUID hash              Move: where the entry was before the rename with this CSN
//	a VLSN                       Arrival: what a link delivered out of the order of CSNs
//	m "horizon"                  Horizon: how much of d, w and a has expired
//	m "ledger"                   a StoredLedger message, once the group has had a link
//	k UUID CSN [hash]            a StoredConflict message; with a hash, of a part of that write
//
//	s UUID                       an EntryMarks message, once the entry has changed under a merging link
//	s UUID attribute 0 hash      a ValueMark message; hash is of the value's normal form
//	q UUID attribute 0 VLSN hash nothing: those marks in the order in which they were stored
//	o CSN s-key                  nothing: the marks of removed values in order of removal
//
//	i index term 0 1 ID tag      nothing
//
//	h VLSN number                a StepBlock, which ends with this step of the history
//	j UUID VLSN number           nothing: an entry's adds and deletes, and under the zero UUID the steps of the settings
//	g UUID hash VLSN number      UUID: the entry that gave up a name by this step. The first UUID is
//	                             that of its parent; for a value of uid or cn it is zero.
//
// # Indexes
//
// An index has a number that is never used again, so removing it deletes one
// span. In an ordered index the term is a value's normal form, with each 0 byte
// written as 0 255. A term over MaxTerm bytes is cut there and followed by its
// hash. In a substring index the terms are the value's runs of three bytes, or
// the empty term for a value over MaxGramValue bytes. The objectClass index has
// one term for each entry: the OIDs of its classes, sorted and joined by spaces.
//
// An attribute that is among the references has a third index, from level 2 on, whose
// terms are never cut. A term is a DN's RDNs from the top down, each followed by a comma,
// and then a uniqueMember's UID; so all references into a subtree are one span. For
// memberUid it is the value in lower case, a 0 byte, and the value.
//
// The bloom filters of the files hold index keys up to the end of their term: see kv.Grouped.
//
// The tag tells apart the values of one entry that share a term, so that
// removing a value never needs the others. It is the attribute's options, and
// in a substring index a hash of options and value.
//
// With the default indexes an inetOrgPerson takes eight keys: e, n, u, c, and i
// for objectClass, uid, cn and mail.
//
// # Entries
//
// Numbers in values are uvarints, and a string is its length and its bytes.
//
//	entry     = parent name RDN UUID CSN count attribute... [logins [VLSN number]]
//	attribute = code [name if code is 0] count value...     values in the entry
//	          | code [name if code is 0] 0 count next       values under v keys
//
// From level 2 on an entry may end with a string of logins: five times, then the
// counted times of its failures and of its grace logins (see account.Logins). After it may
// come the entry's last modify or rename in the history, each of which names the one before.
//
// An entry holds its RDN and not its DN, so renaming a subtree rewrites one
// entry. The log carries a new entry in the same encoding, with no attribute
// spilled.
//
// # Blocks
//
// Format 2, which a store takes at level 2, repeats the values of each spilled attribute in
// blocks, so that reading all of them takes a key for every 128 and no sorting. Like an
// index, the blocks follow from the other keys, and are first built in the background.
//
//	block = slot...
//	slot  = place length value              place is the Order modulo 128; one byte each
//	      | place+128 length hash           a value over 255 bytes, by the end of its v key
//
// # History
//
// A Step holds what its change has destroyed, and what it has put in its place, so the
// steps lead from the present back to any state since History.After. That of an add holds no
// values: they are the entry's, less the steps that follow. Steps need format 2.
//
// A block is compressed as Snappy. Where blocks end follows a node's batches, and differs between nodes.
//
//	block = (VLSN number step)...           each VLSN less the one before; step is a string
package layout

// Format is the latest version of this layout. A store of a later one is refused.
const Format = 2
