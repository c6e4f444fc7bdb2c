package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/people/sheet"
)

// fail sends a page that says only what has gone wrong.
func (v *visit) fail(err error) {
	v.refusal = err
	status, _ := v.explain(err)
	title := cmp.Or(map[int]string{http.StatusForbidden: "Not allowed", http.StatusNotFound: "Not found", http.StatusServiceUnavailable: "Try again in a moment"}[status], "That did not work")
	if status == http.StatusInternalServerError {
		v.server.Logger.Error("a page of the console has failed", "page", v.r.Pattern, "error", err)
	}
	if err := render(v, "error", "", title, struct{}{}); err != nil {
		http.Error(v.w, title, status)
	}
}

// explain returns the status and the words for an error.
func (v *visit) explain(err error) (status int, text string) {
	if conflict, is := errors.AsType[*people.Conflict](err); is {
		return http.StatusConflict, sentence(conflict.Error()) + " Nothing was saved. Look at the new values, and save again to replace them."
	}
	if refusal, is := errors.AsType[*directory.Error](err); is {
		switch refusal.Code {
		case directory.ErrInsufficientAccess, directory.ErrConfidentiality, directory.ErrStrongerAuthRequired:
			status = http.StatusForbidden
		case directory.ErrNoSuchEntry:
			status = http.StatusNotFound
		case directory.ErrInvalidCredentials:
			status = http.StatusUnauthorized
		default:
			status = http.StatusUnprocessableEntity
		}
		return status, sentence(err.Error())
	}
	for _, refusal := range []error{service.ErrNoHistory, service.ErrClash, host.ErrBadToken, host.ErrRolledBack, node.ErrOtherGroup} {
		if errors.Is(err, refusal) {
			return http.StatusUnprocessableEntity, sentence(err.Error())
		}
	}
	if _, is := errors.AsType[*sheet.Error](err); is {
		return http.StatusUnprocessableEntity, "The file cannot be read: " + err.Error() + "."
	}
	if errors.Is(err, host.ErrUnknownOutcome) {
		return http.StatusServiceUnavailable, "The servers did not confirm the change. Look whether it was made before you try again."
	}
	for _, passing := range []error{host.ErrNoMaster, host.ErrBehind, host.ErrStopped, service.ErrInterrupted, context.DeadlineExceeded, context.Canceled} {
		if errors.Is(err, passing) {
			return http.StatusServiceUnavailable, "The directory cannot do that just now: too few of its servers answer, or they are busy."
		}
	}
	return http.StatusInternalServerError, "Something has gone wrong. The node's log says what."
}

// sentence gives a message a full stop, and a capital unless it starts with a name.
func sentence(text string) string {
	first, _, _ := strings.Cut(text, " ")
	if slices.Contains(openers, first) {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	if text == "" || strings.ContainsAny(text[len(text)-1:], ".?") {
		return text
	}
	return text + "."
}

var openers = strings.Fields("a an the this that there no not only you your it to of in somebody wrong later another references searches passwords access give choose say nothing")
