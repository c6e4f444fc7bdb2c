package console

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service/people"
)

const (
	// mostListed bounds what a list reads, so that it is quick in a directory of any size. A search reaches the rest.
	mostListed = 1000
	pageSize   = 50
)

// listing is one page of a list.
type listing[T any] struct {
	Items []T
	Query string
	// First and Last count from 1. More is set if Total is only what has been read.
	First, Last, Total int
	More               bool
	Previous, Next     string
}

// pageOf returns the part of some items that the URL asks for.
func pageOf[T any](v *visit, items []T, more bool) listing[T] {
	number, _ := strconv.Atoi(v.query("page")) // What is no number is the first.
	number = max(min(number, (len(items)+pageSize-1)/pageSize), 1)
	l := listing[T]{Query: v.query("q"), First: (number-1)*pageSize + 1, Last: min(number*pageSize, len(items)), Total: len(items), More: more}
	l.Items = items[l.First-1 : l.Last]
	to := func(number int) string {
		return link(v.r.URL.Path, "dn", v.dn(), "q", l.Query, "page", fmt.Sprint(number))
	}
	if number > 1 {
		l.Previous = to(number - 1)
	}
	if l.Last < len(items) {
		l.Next = to(number + 1)
	}
	return l
}

// described returns a page with more said of each item.
func described[T, U any](l listing[T], describe func(T) (U, error)) (listing[U], error) {
	out := listing[U]{Query: l.Query, First: l.First, Last: l.Last, Total: l.Total, More: l.More, Previous: l.Previous, Next: l.Next}
	for _, item := range l.Items {
		described, err := describe(item)
		if out.Items = append(out.Items, described); err != nil {
			return out, err
		}
	}
	return out, nil
}

// pathOf returns the URL of the page that suits an entry, which has its classes.
func (v *visit) pathOf(e directory.Entry) string {
	switch kind, known := v.book.KindOf(e); {
	case !known || kind == people.KindApp && !v.rights.Apps:
		return link("/tree", "dn", e.DN)
	default:
		return link([...]string{people.KindPerson: "/person", people.KindGroup: "/group", people.KindApp: "/app"}[kind], "dn", e.DN)
	}
}

// suggestion is one choice for an input that takes a name.
type suggestion struct {
	Value string `json:"value"`
	Label string `json:"label"`
}

func (v *visit) sendSuggestions() error {
	const most = 8
	suggestions := []suggestion{}
	if v.query("of") != "groups" {
		found, _, err := v.book.FindPeople(v.ctx, v.query("q"), most)
		if err != nil {
			return err
		}
		for _, p := range found {
			suggestions = append(suggestions, suggestion{p.UID, p.Name})
		}
	}
	groups, _, err := v.book.FindGroups(v.ctx, v.query("q"), most)
	if err != nil {
		return err
	}
	for _, g := range groups {
		suggestions = append(suggestions, suggestion{g.Name, cmp.Or(g.Description, "Group")})
	}
	v.w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(v.w).Encode(suggestions) // The browser has gone.
	return nil
}
