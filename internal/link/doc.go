// Package link makes a group follow subtrees of other servers.
//
// The master runs the links, and stops them when its mastership ends. What a link receives is
// logged together with its position, in bounded memory, so whoever is master next goes on
// with no gap. Entries are deleted only on a provider's word or after a complete refresh.
//
// Start at Start. A runner keeps one link going, a follower speaks RFC 4533 on one
// connection, a poller does without, and an applier turns changes into records.
//
// This wing may import service, protocol, store, model and cluster.
package link
