package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

const (
	// maxCookie keeps a provider from filling the log through its cookies.
	maxCookie = 256 << 10
	// maxSkew is how far apart two clocks may be before that is reported.
	maxSkew = 5 * time.Minute
)

// cookies sums up those that one search has brought.
type cookies struct {
	// csns is merged by SID, since OpenLDAP's cookie on a change holds only that change's CSN.
	csns csn.Vector
	// opaque is the last cookie, if it must be returned as it came.
	opaque string
	sender *directory.SID
}

func (f *follower) heardAll() csn.Vector { return csn.Merge(f.position, f.heard.csns) }

func (f *follower) hear(text string) error {
	if text == "" {
		return nil
	}
	if len(text) > maxCookie {
		return fmt.Errorf("the provider's cookie has %d bytes, and the limit is %d", len(text), maxCookie)
	}
	c, ok := cookie.Parse(text)
	f.heard.csns, f.heard.opaque, f.vouched, f.unsaved = csn.Merge(f.heard.csns, c.CSNs), text, true, true
	if !ok || f.source.Peer {
		return nil
	}
	if f.heard.opaque = ""; f.refresh == nil {
		f.see(f.heardAll())
	}
	return f.meet(c.SID)
}

func (f *follower) meet(sid directory.SID) error {
	if f.heard.sender = &sid; sid != 0 && sid == f.source.SID {
		return fmt.Errorf("the provider has SID %d, and so has this cluster: every writer needs its own, so give one of them another (`repnode set sid`)", sid)
	}
	return nil
}

func (f *follower) greeted(ctx context.Context, value string) (err error) {
	lost := f.greeting.Lost
	if f.greeting, err = contentsync.DecodeGreeting(value); err != nil {
		return err
	}
	g := f.greeting
	if g.Group == f.service.Group() {
		return errors.New("the provider is a node of this very cluster")
	}
	if f.source.Peer = true; f.refresh != nil {
		f.refresh.whole = g.Whole
	}
	f.see(g.Seen)
	f.warnOfSkew(time.Until(g.Clock))
	warning := ""
	if g.NoBase {
		warning = fmt.Sprintf("the provider has no %s, or hides it from the bind name", f.link.Definition.Base)
	}
	f.warn(service.WarnBase, warning)
	f.warnOfMerging()
	if f.keepsLost || !slices.Equal(lost, g.Lost) {
		if err := f.heedLosses(ctx); err != nil {
			return err
		}
	}
	return f.meet(g.SID)
}

// warnOfMerging says if whole entries win on a link that was to merge, or on the way back.
func (f *follower) warnOfMerging() {
	const whole = ", so of two edits of one entry the later may undo the other: "
	warning := ""
	switch merges, theirs := f.link.Definition.Merge, f.greeting.Merging; {
	case merges && !f.source.Peer:
		warning = "the provider is no repnode and cannot merge" + whole + "--merge has no effect on this link"
	case merges && theirs == contentsync.MergesNothing:
		warning = "the provider does not merge" + whole + "add its link with --merge too, after an upgrade if it is too old for that"
	case merges && theirs == contentsync.MergesOnlyOthers:
		warning = "the provider's link from this cluster does not merge" + whole + "add that one with --merge too"
	case merges && theirs == contentsync.MergesUnseen:
		warning = "the provider merges only with a name that may read its passwords" + whole + "give the link's bind name that right there"
	case !merges && theirs == contentsync.MergesConsumer:
		warning = "the provider merges and this link does not" + whole + "add this one with --merge too"
	}
	f.warn(service.WarnMerge, warning)
}

// checkStamp reads the clock of a provider that does not tell it. Only a change that was just made can show it to be behind.
func (f *follower) checkStamp(at directory.CSN) {
	if skew := time.Until(at.Time()); skew > maxSkew || f.refresh == nil && f.heard.sender != nil && at.SID() == *f.heard.sender {
		f.warnOfSkew(skew)
	}
}

func (f *follower) warnOfSkew(skew time.Duration) {
	warning := ""
	switch {
	case skew > maxSkew:
		warning = fmt.Sprintf("the provider's clock is about %v ahead of this one, so it wins conflicts that it should lose", skew.Round(maxSkew))
	case skew < -maxSkew:
		warning = fmt.Sprintf("the provider's clock is about %v behind this one, so it loses conflicts that it should win", -skew.Round(maxSkew))
	}
	f.warn(service.WarnClock, warning)
}

func (r *runner) warn(topic service.LinkWarning, text string) {
	if r.report.Warn(topic, text) && text != "" {
		r.logger.Warn(text)
	}
}

// checkAhead reports whether the provider has a change of this group's SID that the group has not made, or has lost.
func (f *follower) checkAhead(ctx context.Context) (bool, error) {
	sid := f.source.SID
	theirs := f.heard.csns.Get(sid)
	if sid == 0 || f.position.Covers(theirs) {
		return false, nil
	}
	// The provider may have had it from a member that applied it a moment before this one.
	for _, fresh := range []service.Consistency{{}, {Linearizable: true}} {
		view, err := f.service.View(ctx, fresh)
		if err != nil {
			return false, err
		}
		if view.Close(); view.ContextCSN().Covers(theirs) {
			return false, nil
		}
	}
	f.warn(service.WarnAhead, fmt.Sprintf("the provider had changes of this cluster's SID up to %s, which this cluster lacked: it has lost data, or SID %d is in use twice", theirs, sid))
	return true, nil
}

// closingState returns the link's state with what the cookies say besides their CSNs.
func (f *follower) closingState() *pb.LinkState {
	closing := proto.CloneOf(f.state)
	if sid := f.heard.sender; sid != nil {
		closing.ProviderSid = new(uint32(*sid))
	}
	// A repnode's cookie changes with every record that it logs. Storing each would make two groups keep each other busy.
	idle := f.source.Peer && f.refresh != nil && !f.refresh.whole && !f.refresh.listed && f.refresh.changes == 0 && slices.Equal(f.position, f.heardAll())
	if f.unsaved && !idle && (f.heard.opaque != "" || len(f.heard.csns) > 0) {
		closing.Cookie = []byte(f.heard.opaque)
	}
	return closing
}

// catchUp stores the changes that have come since the refresh, with their position.
func (f *follower) catchUp(ctx context.Context) error {
	if ahead, err := f.checkAhead(ctx); err != nil {
		return err
	} else if ahead {
		return f.compareAgain(ctx)
	}
	if err := f.fetch.run(ctx); err != nil {
		return err
	}
	return f.save(ctx, f.closingState())
}

func (f *follower) save(ctx context.Context, closing *pb.LinkState) error {
	if err := f.commit(ctx, closing, f.heardAll()); err != nil {
		return err
	}
	if f.unsaved, f.saved = false, time.Now(); !f.source.Peer {
		f.see(f.position)
	}
	f.report.Follow()
	return nil
}
