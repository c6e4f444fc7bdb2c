package schemaexchange

import (
	"fmt"
	"strings"
)

// maxNamed keeps the notes, which are logged with a link's position, short.
const maxNamed = 20

// Report is how two schemas differ after an exchange.
type Report struct {
	// Conflicts says, of each of the peer's definitions that was not learned, why.
	Conflicts []string
	// PeerLacks names the group's own definitions that the peer does not have in full.
	PeerLacks []string
	// Trouble says why the peer's schema could not be read, or ours not be pushed.
	Trouble string
}

// Notes words the report for operators, a line for each matter.
func (r Report) Notes() (notes []string) {
	say := func(format string, text string) {
		notes = append(notes, fmt.Sprintf(format, strings.ToValidUTF8(text, "?")))
	}
	for _, conflict := range abridged(r.Conflicts) {
		say("not learned from the provider's schema: %.400s", conflict)
	}
	if len(r.PeerLacks) > 0 {
		say("the provider's schema lacks all or part of %s", strings.Join(abridged(r.PeerLacks), ", "))
	}
	if r.Trouble != "" {
		say("%s", r.Trouble)
	}
	return notes
}

func abridged(list []string) []string {
	if len(list) <= maxNamed {
		return list
	}
	return append(list[:maxNamed:maxNamed], fmt.Sprintf("%d more", len(list)-maxNamed))
}
