// Package people manages people, groups and applications as ordinary entries, for the
// commands and the console alike.
//
// It reads and writes through the Directory of whoever asks, so it can do no more than they may.
// Each of its writes is one transaction, and none overwrites what it has not seen. Start at Open.
package people

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Directory is the directory as one client reaches it. A search sees all that was written before it.
type Directory interface {
	Search(context.Context, directory.Query) iter.Seq2[directory.Entry, error]
	// Refusals returns, for each change, why the access rules or the password policy would refuse it, or nil.
	Refusals(context.Context, []directory.Change) ([]error, error)
	// Apply does not judge the passwords of adds, which are hashes by then: each must have passed Refusals.
	Apply(context.Context, service.Transaction) error
}

// Whole is the administrator's Directory.
type Whole interface {
	Directory
	// Settings need not hold the schema's definitions.
	Settings(context.Context) (*pb.Settings, *schema.Schema, error)
}

// Book is the people, groups and applications of a directory. It is meant for one command or one request.
type Book struct {
	Layout
	Schema *schema.Schema

	// client is whoever asks. whole hides nothing, and serves only for what is never shown:
	// the layout, the numbers in use, the versions of entries, and the policies.
	client   Directory
	whole    Whole
	settings *pb.Settings
	// policies holds those that have been read by their DNs, and allowed what some classes allow by their names.
	policies map[string]*account.Policy
	allowed  map[string]map[*schema.AttributeType]bool
}

// Open returns the book as a client has it. whole is the administrator's way to the same directory.
func Open(ctx context.Context, client Directory, whole Whole) (_ *Book, err error) {
	b := &Book{client: client, whole: whole, policies: map[string]*account.Policy{}, allowed: map[string]map[*schema.AttributeType]bool{}}
	if b.settings, b.Schema, err = whole.Settings(ctx); err != nil {
		return nil, err
	}
	return b, b.findLayout(ctx)
}

// Suffix returns the DN at the top of the directory.
func (b *Book) Suffix() string { return b.settings.GetSuffix() }

// Initialized reports whether an init has run to its end.
func (b *Book) Initialized() bool { return b.settings.GetInitialized() }

const (
	objectClass = catalog.ObjectClass
	noAttribute = "1.1"
)

// collect returns up to limit results, or with 0 all. Below a base that is absent there are none.
func collect(ctx context.Context, d Directory, q directory.Query, limit int) (found []directory.Entry, _ error) {
	for e, err := range d.Search(ctx, q) {
		if errors.Is(err, directory.ErrNoSuchEntry) {
			break
		} else if err != nil {
			return nil, err
		}
		if found = append(found, e); len(found) == limit {
			break
		}
	}
	return found, nil
}

// lookUp returns the entry with a DN, if there is one and it matches a filter.
func lookUp(ctx context.Context, d Directory, dn, matching string, attributes ...string) (_ directory.Entry, found bool, _ error) {
	entries, err := collect(ctx, d, directory.Query{Base: dn, Scope: directory.ScopeBase, Filter: matching, Attributes: attributes}, 1)
	if len(entries) == 0 {
		return directory.Entry{}, false, err
	}
	return entries[0], true, nil
}

// Entry returns the entry with a DN.
func (b *Book) Entry(ctx context.Context, dn string, attributes ...string) (directory.Entry, error) {
	if dn == "" {
		return directory.Entry{}, directory.ErrNoSuchEntry.Errorf("no entry is named") // To a search that would be the suffix.
	}
	e, found, err := lookUp(ctx, b.client, dn, "", attributes...)
	if !found && err == nil {
		err = &directory.Error{Code: directory.ErrNoSuchEntry, DN: dn, Message: "no such entry"}
	}
	return e, err
}

// Secret reports whether the values of an attribute must never be shown.
func (b *Book) Secret(attribute string) bool {
	d, err := b.Schema.Describe(attribute)
	return err != nil || d.Type.Secret()
}

func (b *Book) exists(ctx context.Context, dn string) (bool, error) {
	_, found, err := lookUp(ctx, b.whole, dn, "", noAttribute)
	return found, err
}

func (b *Book) apply(ctx context.Context, changes ...directory.Change) error {
	return b.client.Apply(ctx, service.Transaction{Changes: changes})
}

func (b *Book) hasClass(e directory.Entry, name string) bool {
	wanted := b.Schema.Class(name)
	return wanted != nil && slices.ContainsFunc(e.Values(objectClass), func(value string) bool {
		class := b.Schema.Class(value)
		return class != nil && class.Is(wanted)
	})
}

func (b *Book) normal(dn string) string {
	normal, _ := names.Normal(b.Schema, dn) // What is no DN is nowhere.
	return normal
}

func equals(attribute, value string) string {
	return "(" + attribute + "=" + filter.Escape(value) + ")"
}
func allOf(filters ...string) string { return "(&" + strings.Join(filters, "") + ")" }
func anyOf(filters ...string) string { return "(|" + strings.Join(filters, "") + ")" }

func rdnOf(attribute, value string) string {
	return directory.RDN{{Type: attribute, Value: value}}.String()
}

// Child returns the DN of an entry below another.
func Child(attribute, value, parent string) string { return rdnOf(attribute, value) + "," + parent }

// Label returns the value by which a DN names its entry, or the text itself if that is no DN.
func Label(dn string) string {
	if parsed, err := directory.ParseDN(dn); err == nil && len(parsed) > 0 {
		return parsed.RDN()[0].Value
	}
	return dn
}

func invalid(format string, args ...any) error {
	return directory.ErrInvalidSyntax.Errorf(format, args...)
}
