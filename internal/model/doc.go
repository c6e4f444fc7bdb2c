// Package model is the wing of rules about directory data: matching, names, sets of CSNs,
// access rules and passwords. Nothing in it does I/O.
//
// Of the wings it may import only cluster. Start at names, then match and access.
package model
