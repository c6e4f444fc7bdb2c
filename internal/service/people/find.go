package people

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/nearest"
	"github.com/repnode/repnode/internal/store/catalog"
)

// maxCandidates bounds the list in the error for an ambiguous name.
const maxCandidates = 10

// each yields the entries of a kind that match a further filter.
func (b *Book) each(ctx context.Context, kind Kind, matching string, attributes ...string) iter.Seq2[directory.Entry, error] {
	q := b.selection(kind)
	q.Filter, q.Attributes = allOf(matching, q.Filter), attributes
	excludesApps := kind == KindPerson && b.appsApart()
	return func(yield func(directory.Entry, error) bool) {
		for e, err := range b.client.Search(ctx, q) {
			if errors.Is(err, directory.ErrNoSuchEntry) {
				return
			}
			if isApp := excludesApps && strings.HasSuffix(e.DN, ","+b.Apps); !isApp && !yield(e, err) {
				return
			}
		}
	}
}

// Count returns how many entries of a kind there are.
func (b *Book) Count(ctx context.Context, kind Kind) (n int, _ error) {
	for _, err := range b.each(ctx, kind, "", noAttribute) {
		if err != nil {
			return 0, err
		}
		n++
	}
	return n, nil
}

// Resolve returns the DN of the one entry of some kinds that a DN, a uid, a cn or a mail address stands for.
func (b *Book) Resolve(ctx context.Context, name string, kinds ...Kind) (string, error) {
	return b.resolve(ctx, name, "", kinds...)
}

// resolve is Resolve among the entries that match a filter.
func (b *Book) resolve(ctx context.Context, name, among string, kinds ...Kind) (string, error) {
	named := anyOf(equals(catalog.UID, name), equals("cn", name))
	if b.normal(name) != "" {
		named = equals("entryDN", name)
	} else if strings.Contains(name, "@") {
		named = anyOf(named, equals("mail", name))
	}
	var dns []string
	for _, kind := range kinds {
		for e, err := range b.each(ctx, kind, allOf(named, among), noAttribute) {
			if err != nil {
				return "", err
			}
			if len(dns) >= maxCandidates {
				dns = append(dns[:maxCandidates], "…")
				break
			}
			dns = append(dns, e.DN)
		}
	}
	switch len(dns) {
	case 0:
		return "", b.unknown(ctx, name, kinds...)
	case 1:
		return dns[0], nil
	}
	return "", directory.ErrUnwilling.Errorf("%q is ambiguous; give one of these DNs: %s", name, strings.Join(dns, "; "))
}

// unknown returns the error for a name that no entry of some kinds has, with the nearest that one does.
func (b *Book) unknown(ctx context.Context, name string, kinds ...Kind) error {
	var known, nouns []string
	for _, kind := range kinds {
		nouns = append(nouns, kind.String())
		for e, err := range b.each(ctx, kind, "", catalog.ShortNames...) {
			if err != nil {
				return err
			}
			known = append(append(known, e.Values(catalog.UID)...), e.Values("cn")...)
		}
	}
	return noSuch(english.WordSeries(nouns, "or"), name, slices.Values(known))
}

func noSuch(noun, name string, known iter.Seq[string]) error {
	if meant, found := nearest.Among(Label(name), known); found {
		return directory.ErrNoSuchEntry.Errorf("there is no %s %.200q; did you mean %q?", noun, name, meant)
	}
	return directory.ErrNoSuchEntry.Errorf("there is no %s %.200q", noun, name)
}

// search returns, sorted by name, the entries of a kind in whose attributes each word of a text occurs. With a limit
// it stops there, and then prefers those that start with the text: the indexes find those, however many others there are.
func (b *Book) search(ctx context.Context, kind Kind, text string, limit int, within, attributes []string) (found []directory.Entry, more bool, _ error) {
	holding := func(pattern string) string {
		var filters []string
		for _, attribute := range within {
			filters = append(filters, "("+attribute+"="+pattern+")")
		}
		return anyOf(filters...)
	}
	var words []string
	for word := range strings.FieldsSeq(text) {
		words = append(words, holding("*"+filter.Escape(word)+"*"))
	}
	passes := []string{allOf(words...)}
	if limit > 0 && len(words) > 0 {
		passes = []string{holding(filter.Escape(strings.TrimSpace(text)) + "*"), passes[0]}
	}
	seen := map[string]bool{}
	for _, matching := range passes {
		start := len(found)
		for e, err := range b.each(ctx, kind, matching, attributes...) {
			if err != nil {
				return nil, false, err
			} else if seen[e.DN] {
				continue
			} else if more = limit > 0 && len(found) == limit; more {
				break
			}
			found, seen[e.DN] = append(found, e), true
		}
		if sortByName(found[start:]); more {
			break
		}
	}
	return found, more, nil
}

// shortName returns the uid of an entry, or else its cn.
func shortName(e directory.Entry) string {
	label := Label(e.DN)
	for _, attribute := range catalog.ShortNames {
		if values := e.Values(attribute); slices.Contains(values, label) {
			return label
		} else if len(values) > 0 {
			return values[0]
		}
	}
	return label
}

func sortByName(entries []directory.Entry) {
	keys := make(map[string]string, len(entries))
	for _, e := range entries {
		keys[e.DN] = strings.ToLower(shortName(e))
	}
	slices.SortFunc(entries, func(x, y directory.Entry) int {
		return cmp.Or(cmp.Compare(keys[x.DN], keys[y.DN]), cmp.Compare(x.DN, y.DN))
	})
}
