package membership

import (
	"fmt"
	"strings"

	"github.com/repnode/repnode/stream"
)

// These end the refusal of a node that is below one of its group's levels.
const (
	levelAdvice       = "upgrade repnode there, or drop --max-level, and start it again on the same folder"
	applicationAdvice = "upgrade the program there, and start it again on the same folder"
)

// Describe names an application within a sentence.
func Describe(a stream.Application) string {
	if a.Name == "" {
		return "a directory"
	}
	return fmt.Sprintf("the application %q", a.Name)
}

// CheckOffer refuses a node that runs another application than the group, or offers less than one of its levels.
func (m Membership) CheckOffer(name string, offer stream.Offer) error {
	switch {
	case offer.Application.Name != m.Application.Name:
		return fmt.Errorf("the cluster replicates %s, and %s runs %s", Describe(m.Application), name, Describe(offer.Application))
	case offer.Application.State != "" && offer.Application.State != m.Application.State:
		return fmt.Errorf("the cluster keeps its state %s, and the state machine of %s keeps it %s", m.Application.State, name, offer.Application.State)
	case offer.Level() < m.Level:
		return fmt.Errorf("the cluster is at level %d, and %s reads only up to level %d: %s", m.Level, name, offer.Level(), levelAdvice)
	case offer.Application.Level < m.Application.Level:
		return fmt.Errorf("the cluster's application is at level %d, and %s reads only up to level %d: %s", m.Application.Level, name, offer.Application.Level, applicationAdvice)
	}
	return nil
}

// IsLevelRefusal recognises the words of CheckOffer about levels. A level 1 program that is told them
// marks its folder as turned away for good, which an upgrade must undo.
func IsLevelRefusal(reason string) bool {
	return strings.HasSuffix(reason, levelAdvice) || strings.HasSuffix(reason, applicationAdvice)
}

// DefaultPriority is that of a node which tells none, and MaxPriority the highest.
const (
	DefaultPriority = 1
	MaxPriority     = 1000
)

// Priority returns how much a node wants to be master.
func Priority(offer stream.Offer) int { return max(DefaultPriority+int(offer.ExtraPriority), 0) }
