package directory

import (
	"fmt"
	"strconv"

	"github.com/repnode/repnode/directory/internal/text"
)

// Code is an LDAP result code. Each is an error, so callers branch with
// errors.Is(err, directory.ErrNoSuchEntry) and read the number with errors.As.
type Code uint16

// The result codes of RFC 4511 and its extensions that report a failure.
const (
	ErrOperations           Code = 1
	ErrProtocol             Code = 2
	ErrTimeLimit            Code = 3
	ErrSizeLimit            Code = 4
	ErrAuthMethod           Code = 7
	ErrStrongerAuthRequired Code = 8
	ErrReferral             Code = 10
	ErrLimitExceeded        Code = 11
	ErrCriticalExtension    Code = 12
	ErrConfidentiality      Code = 13
	ErrNoSuchAttribute      Code = 16
	ErrUnknownAttribute     Code = 17
	ErrInappropriateMatch   Code = 18
	ErrConstraint           Code = 19
	ErrValueExists          Code = 20
	ErrInvalidSyntax        Code = 21
	ErrNoSuchEntry          Code = 32
	ErrInvalidDN            Code = 34
	ErrInappropriateAuth    Code = 48
	ErrInvalidCredentials   Code = 49
	ErrInsufficientAccess   Code = 50
	ErrBusy                 Code = 51
	ErrUnavailable          Code = 52
	ErrUnwilling            Code = 53
	ErrNaming               Code = 64
	ErrObjectClass          Code = 65
	ErrNotLeaf              Code = 66
	ErrNotAllowedOnRDN      Code = 67
	ErrEntryExists          Code = 68
	ErrObjectClassChange    Code = 69
	ErrOther                Code = 80
	ErrInvalidFilter        Code = 87
	ErrCanceled             Code = 118
	ErrConditionFailed      Code = 122
	ErrSyncRefreshRequired  Code = 4096
)

var codeText = map[Code]string{
	ErrOperations:           "operation out of sequence",
	ErrProtocol:             "protocol error",
	ErrTimeLimit:            "time limit exceeded",
	ErrSizeLimit:            "size limit exceeded",
	ErrAuthMethod:           "authentication method not supported",
	ErrStrongerAuthRequired: "stronger authentication required",
	ErrReferral:             "referral",
	ErrLimitExceeded:        "limit exceeded",
	ErrCriticalExtension:    "critical extension unavailable",
	ErrConfidentiality:      "confidentiality required",
	ErrNoSuchAttribute:      "no such attribute or value",
	ErrUnknownAttribute:     "unknown attribute",
	ErrInappropriateMatch:   "inappropriate matching",
	ErrConstraint:           "constraint violation",
	ErrValueExists:          "value already exists",
	ErrInvalidSyntax:        "invalid value",
	ErrNoSuchEntry:          "no such entry",
	ErrInvalidDN:            "invalid DN",
	ErrInappropriateAuth:    "inappropriate authentication",
	ErrInvalidCredentials:   "invalid credentials",
	ErrInsufficientAccess:   "insufficient access",
	ErrBusy:                 "busy",
	ErrUnavailable:          "unavailable",
	ErrUnwilling:            "unwilling to perform",
	ErrNaming:               "naming violation",
	ErrObjectClass:          "object class violation",
	ErrNotLeaf:              "entry has children",
	ErrNotAllowedOnRDN:      "not allowed on the RDN",
	ErrEntryExists:          "entry already exists",
	ErrObjectClassChange:    "the structural object class cannot change",
	ErrOther:                "internal error",
	ErrInvalidFilter:        "invalid filter",
	ErrCanceled:             "canceled",
	ErrConditionFailed:      "condition failed",
	ErrSyncRefreshRequired:  "sync refresh required",
}

// Error returns a few words that name the code.
func (c Code) Error() string {
	if s, ok := codeText[c]; ok {
		return s
	}
	return "LDAP result " + strconv.Itoa(int(c))
}

// Errorf returns a refusal with this code.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

// Error is a refusal by the directory.
type Error struct {
	Code Code
	// DN is the entry concerned, if any.
	DN string
	// MatchedDN is, with ErrNoSuchEntry, the nearest ancestor that exists. With ErrConstraint it
	// is the other entry that stands in the way, if one does, such as the holder of a unique value.
	MatchedDN string
	// Message says what is wrong. It never holds a password.
	Message string
}

// Error returns "DN: message" on one line, with control characters escaped.
// The code's words stand in for a missing message.
func (e *Error) Error() string {
	message := e.Message
	if message == "" {
		message = e.Code.Error()
	}
	if e.DN != "" {
		message = text.Clip(e.DN, 512) + ": " + message
	}
	return text.Printable(message)
}

// Unwrap returns the code.
func (e *Error) Unwrap() error { return e.Code }
