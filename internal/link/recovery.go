package link

import (
	"context"
	"fmt"
	"slices"

	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

// heedLosses deals with what a provider has lost in a recovery. A mirror is about to lose the same,
// and must turn the same consumers away. A writer keeps it, and differs until the provider regains it.
func (f *follower) heedLosses(ctx context.Context) error {
	view, err := f.view(ctx)
	if err != nil {
		return err
	}
	defer view.Close()
	if settings := view.Catalog(); settings.SID() == 0 {
		news := slices.DeleteFunc(slices.Clone(f.greeting.Lost), func(s csn.Span) bool { return slices.Contains(settings.LostSpans(), s) })
		return f.rememberLost(ctx, news)
	}
	warning := ""
	for _, span := range f.greeting.Lost {
		if kept, err := view.HasChangeIn(span); err != nil {
			return err
		} else if kept {
			warning = fmt.Sprintf("the provider was recovered, and lacks its changes after %s, which are still here: give it a link to this cluster to regain them", span.After)
		}
	}
	f.keepsLost = warning != ""
	f.warn(service.WarnLost, warning)
	return nil
}

// noteRegained narrows the group's own lost spans by what a comparison of every entry has brought back.
func (f *follower) noteRegained(ctx context.Context) error {
	view, err := f.view(ctx)
	if err != nil {
		return err
	}
	view.Close()
	var narrowed []csn.Span
	for _, span := range view.Catalog().LostSpans() {
		if theirs := f.heard.csns.Get(f.source.SID); f.source.SID != 0 && span.Holds(theirs) {
			narrowed = append(narrowed, csn.Span{After: csn.Original(theirs), Until: span.Until})
		}
	}
	return f.rememberLost(ctx, narrowed)
}

func (f *follower) rememberLost(ctx context.Context, spans []csn.Span) error {
	if len(spans) == 0 {
		return nil
	}
	return f.service.Remember(ctx, f.mastership, catalog.Losing(spans...))
}
