package env

import (
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// LinkMode is how a link fetches changes.
type LinkMode uint8

// The modes of a link.
const (
	// LinkPersist stays connected, and gets each change as it is made. It is the default.
	LinkPersist = LinkMode(pb.LinkDefinition_MODE_PERSIST)
	// LinkRefresh asks for the changes once in each interval.
	LinkRefresh = LinkMode(pb.LinkDefinition_MODE_REFRESH)
	// LinkPoll is for a provider that does not speak RFC 4533.
	LinkPoll = LinkMode(pb.LinkDefinition_MODE_POLL)
)

// Link describes a subtree to follow on another repnode cluster or LDAP server. Where a
// cluster with SID 0 has a link, it only forwards, and refuses writes.
type Link struct {
	Name string
	// URLs lists ldap:// or ldaps:// addresses of one provider, which are tried in turn.
	URLs []string
	// BindDN decides what the link sees. Without it and Password, the link binds anonymously.
	BindDN, Password string
	// Base is the top of the subtree; by default the suffix.
	Base string
	// Exclude lists subtrees below Base that the link neither fills nor sweeps.
	Exclude []string
	// Filter is an RFC 4515 filter; "" takes every entry.
	Filter string
	Mode   LinkMode
	// Interval is the time between rounds, unless Mode is LinkPersist; by default a minute.
	Interval time.Duration
	// CA holds the PEM certificates to trust, in place of the system's.
	CA []byte
	// AllowCleartext does without StartTLS on ldap:// URLs of other machines too.
	AllowCleartext bool
	// Merge keeps concurrent edits of one entry, value by value. The provider must be a repnode cluster that has such a link too.
	Merge bool
}

// AddLink makes the cluster follow another server. It does not wait for the first refresh: Status shows that.
func (e *Env) AddLink(ctx context.Context, link Link) error {
	if link.Interval < 0 {
		return errors.New("a link's interval cannot be negative")
	}
	return e.configure(ctx, &pb.ConfigChange{AddLink: &pb.LinkDefinition{
		Name: link.Name, Urls: link.URLs, BindDn: link.BindDN, Password: []byte(link.Password), Base: link.Base, Excludes: link.Exclude,
		Filter: link.Filter, Mode: pb.LinkDefinition_Mode(link.Mode), IntervalMicros: uint64(link.Interval.Microseconds()),
		Ca: link.CA, AllowCleartext: link.AllowCleartext, Merge: link.Merge,
	}})
}

// PauseLink stops a link. Nothing more comes through it once PauseLink has returned.
func (e *Env) PauseLink(ctx context.Context, name string) error {
	return e.editLink(ctx, name, &pb.ConfigChange{PauseLink: name})
}

// ResumeLink lets a paused link go on from its position.
func (e *Env) ResumeLink(ctx context.Context, name string) error {
	return e.editLink(ctx, name, &pb.ConfigChange{ResumeLink: name})
}

// ReloadLink makes a link forget its position, and compare every entry with its provider's.
func (e *Env) ReloadLink(ctx context.Context, name string) error {
	return e.editLink(ctx, name, &pb.ConfigChange{ReloadLink: name})
}

// RemoveLink ends a link. Its entries stay, and become writable.
func (e *Env) RemoveLink(ctx context.Context, name string) error {
	return e.editLink(ctx, name, &pb.ConfigChange{RemoveLink: name})
}

func (e *Env) editLink(ctx context.Context, name string, change *pb.ConfigChange) error {
	if name == "" {
		return &directory.Error{Code: directory.ErrNoSuchEntry, Message: "no link has an empty name"}
	}
	return e.configure(ctx, change)
}

func (e *Env) configure(ctx context.Context, change *pb.ConfigChange) error {
	_, err := e.service.Apply(ctx, service.Transaction{Config: change}, ownBatch())
	return err
}

// LinkStatus describes a link. It never holds the password.
type LinkStatus struct {
	Name    string   `json:"name"`
	URLs    []string `json:"urls"`
	BindDN  string   `json:"bind_dn"`
	Base    string   `json:"base"`
	Exclude []string `json:"exclude,omitempty"`
	Filter  string   `json:"filter,omitempty"`
	// Mode is "persist", "refresh" or "poll".
	Mode  string `json:"mode"`
	Merge bool   `json:"merge,omitempty"`
	// State is "connecting", "refreshing", "following", "waiting" (for the next round),
	// "failing", "paused", or "unknown" while no master answers.
	State string `json:"state"`
	// LagSeconds is how long ago the link last had all that its provider had, or nil if it never had.
	LagSeconds *float64 `json:"lag_seconds"`
	// LastError is "" once the link works again.
	LastError string `json:"last_error"`
	// Position holds the provider's CSNs, up to which all changes are applied.
	Position []string `json:"position"`
	// Undetermined is set until the first refresh is complete.
	Undetermined bool `json:"undetermined"`
	// Received counts entries and deletes since this master took the link over.
	Received uint64 `json:"received"`
	// Warnings says what an operator should know, although the link works.
	Warnings []string `json:"warnings,omitempty"`
}

func linkStatusOf(in *pb.LinkStatus) LinkStatus {
	out := LinkStatus{
		Name: in.GetName(), URLs: in.GetUrls(), BindDN: in.GetBindDn(), Base: in.GetBase(), Exclude: in.GetExcludes(), Filter: in.GetFilter(),
		Mode: in.GetMode(), Merge: in.GetMerge(), State: in.GetState(), LastError: in.GetLastError(), Position: append([]string{}, in.GetPosition()...),
		Undetermined: in.GetUndetermined(), Received: in.GetReceived(), Warnings: in.GetWarnings(),
	}
	for _, held := range in.GetHeldBack() {
		out.Warnings = append(slices.Clip(out.Warnings), "held back: "+held.GetDn()+": "+held.GetReason())
	}
	if in.LagMicros != nil {
		out.LagSeconds = new(float64(in.GetLagMicros()) / 1e6)
	}
	return out
}

// Conflict is a version of an entry that has lost to another cluster's.
type Conflict struct {
	// Change is the version: an add of all its attributes, or a delete. Of a merge it is the modify or the rename that has lost.
	Change directory.Change
	UUID   string
	CSN    directory.CSN
	// Link names the link through which the conflict came to light.
	Link string
	// Reason says in words what the version has lost to.
	Reason string
}

// Conflicts yields the versions that have lost a conflict, as this node has them now.
func (e *Env) Conflicts(ctx context.Context) iter.Seq2[Conflict, error] {
	return func(yield func(Conflict, error) bool) {
		view, err := e.service.View(ctx, service.Consistency{})
		if err != nil {
			yield(Conflict{}, err)
			return
		}
		defer view.Close()
		for stored, err := range view.Conflicts() {
			var c Conflict
			if err == nil {
				c = Conflict{Change: service.LosingChange(stored), UUID: uuid.UUID(stored.Uuid).String(), Link: stored.Link, Reason: stored.Reason}
				c.CSN, err = directory.ParseCSN(stored.Csn)
			}
			if !yield(c, e.service.ReadError(err)) || err != nil {
				return
			}
		}
	}
}
