// Package store holds the directory of one node: entries, indexes and settings.
//
// It takes only durable records, so nothing that it shows is ever rolled back,
// and stores that have applied the same records hold the same directory. It has
// no write-ahead log: after a crash it is back at some earlier position, never
// between two, and its owner replays the replicated log from there. It knows
// nothing of networks or roles.
//
// Start at Store.Apply for writing, View for reading, and Planner for the
// master's judgement of a request. Package layout describes the stored format.
//
// This wing may import model and cluster. What only links need is in linked/.
package store
