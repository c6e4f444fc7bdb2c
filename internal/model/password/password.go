// Package password hashes passwords, and verifies them against the hashes that
// OpenLDAP and 389-ds store.
//
// However many callers arrive at once, the slow schemes together use at most half
// of the processors and 128 MiB; the rest wait. A stored hash that would cost more
// is refused. No error holds a password or a hash. Start at Hash and Verify.
package password

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"strings"

	"github.com/repnode/repnode/directory"
)

// MaxLength bounds the bytes of a password. The work of some schemes grows with its square.
const MaxLength = 1024

// ErrUnusable reports a stored hash that no password matches: its scheme is
// unknown, it is malformed, or it would cost too much to compute.
var ErrUnusable = errors.New("unusable password hash")

var errTooLong = &directory.Error{Code: directory.ErrConstraint, Message: fmt.Sprintf("a password may have at most %d bytes", MaxLength)}

var errMark = &directory.Error{Code: directory.ErrConstraint, Message: "this is a mark that stops logins, and cannot be a password"}

// A hash is a stored value, ready to be compared with a password.
type hash struct {
	// derive computes what must equal want.
	derive func(password []byte) []byte
	want   []byte
	// slow is set if derive must wait its turn, and memory is the bytes that it needs.
	slow   bool
	memory int64
}

// Hash returns a salted {ARGON2} hash, which OpenLDAP's argon2 module verifies too.
func Hash(ctx context.Context, cleartext string) (string, error) {
	if len(cleartext) > MaxLength {
		return "", errTooLong
	}
	if isMark(cleartext) {
		return "", errMark
	}
	params := newArgon2()
	key, err := withinBudget(ctx, params.bytes(), func() []byte { return params.derive([]byte(cleartext), argon2KeySize) })
	if err != nil {
		return "", err
	}
	return params.format(key), nil
}

// Check refuses what Stored would, and computes no hash.
func Check(given string) error {
	switch {
	case Bars(given):
		return errMark
	case len(given) > MaxLength && (!IsHashed(given) || !Usable(given)):
		return errTooLong
	}
	return nil
}

// Stored returns what to store for a password that an operator gives: its Hash, unless it is a usable hash already, as slappasswd prints.
func Stored(ctx context.Context, given string) (string, error) {
	switch {
	case Bars(given):
		return "", errMark
	case IsHashed(given) && Usable(given):
		return given, nil
	}
	return Hash(ctx, given)
}

// Verify reports whether cleartext is the password behind a stored value, which may
// be cleartext itself. It fails with ErrUnusable, or because ctx ended while it waited.
func Verify(ctx context.Context, stored, cleartext string) (bool, error) {
	// The first release hashed these marks like any password.
	if isMark(cleartext) || !IsHashed(stored) && Bars(stored) {
		return false, nil
	}
	h, err := parse(stored)
	if err != nil || len(cleartext) > MaxLength {
		return false, err
	}
	if !h.slow {
		return subtle.ConstantTimeCompare(h.derive([]byte(cleartext)), h.want) == 1, nil
	}
	proof := recent.proof(stored, cleartext)
	if recent.has(proof) {
		return true, nil
	}
	var proved bool
	got, err := withinBudget(ctx, h.memory, func() []byte {
		// A pool of connections that binds at once pays for one computation.
		if proved = recent.has(proof); proved {
			return nil
		}
		return h.derive([]byte(cleartext))
	})
	if err != nil || proved || subtle.ConstantTimeCompare(got, h.want) != 1 {
		return proved, err
	}
	recent.add(proof)
	return true, nil
}

// ErrWrong says that a password matches none of the stored values.
var ErrWrong = errors.New("wrong password")

// Match returns the first stored value that cleartext is the password of, or ErrWrong. A refusal takes
// a slow hash's time if no value could be tried. unusable, unless it is nil, hears of each ErrUnusable.
func Match(ctx context.Context, stored []string, cleartext string, unusable func(error)) (string, error) {
	tried := false
	for _, value := range stored {
		if value == "" || Bars(value) {
			continue
		}
		switch right, err := Verify(ctx, value, cleartext); {
		case right:
			return value, nil
		case err == nil:
			tried = true
		case !errors.Is(err, ErrUnusable):
			return "", err
		case unusable != nil:
			unusable(err)
		}
	}
	if !tried {
		return "", cmp.Or(Pretend(ctx), ErrWrong)
	}
	return "", ErrWrong
}

// isMark reports whether a value is one of those that Unix systems put in place of a password.
func isMark(value string) bool {
	switch value {
	case "!", "*", "!!", "!*", "*LK*", "*NP*":
		return true
	}
	return false
}

// Bars reports whether a stored value is there to stop logins: a mark such as "!" or "*",
// by itself or after {CRYPT}, or a hash with "!" before it.
func Bars(value string) bool {
	if scheme, rest, hashed := cutScheme(value); hashed {
		return strings.EqualFold(scheme, "CRYPT") && (rest == "x" || strings.HasPrefix(rest, "!") || strings.HasPrefix(rest, "*"))
	}
	rest := strings.TrimLeft(value, "!")
	return isMark(value) || rest != value && (IsHashed(rest) && Usable(rest) || strings.HasPrefix(rest, "$") && Usable("{CRYPT}"+rest))
}

// Usable reports whether Verify can compare a password with a stored value.
func Usable(stored string) bool {
	_, err := parse(stored)
	return err == nil
}

// Pretend takes as long as verifying a wrong password against a Hash, so that the
// time of a refusal does not tell whether a user exists.
func Pretend(ctx context.Context) error {
	_, err := Hash(ctx, "")
	return err
}

// Generate returns a random password of 80 bits.
func Generate() string { return strings.ToLower(rand.Text()[:16]) }

// IsHashed reports whether a value starts with a scheme in braces, known or not.
func IsHashed(value string) bool {
	_, _, hashed := cutScheme(value)
	return hashed
}

func cutScheme(value string) (scheme, rest string, ok bool) {
	const longest = 32
	end := strings.IndexByte(value, '}')
	if end < 2 || end > longest || value[0] != '{' {
		return "", value, false
	}
	for _, c := range []byte(value[1:end]) {
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && (c < '0' || c > '9') && c != '-' && c != '_' && c != '.' {
			return "", value, false
		}
	}
	return value[1:end], value[end+1:], true
}

func parse(stored string) (hash, error) {
	name, rest, hashed := cutScheme(stored)
	if !hashed {
		return hash{derive: func(password []byte) []byte { return password }, want: []byte(stored)}, nil
	}
	scheme, known := schemes[strings.ToUpper(name)]
	if !known {
		// What is in the braces may be the start of a cleartext password.
		return hash{}, fmt.Errorf("%w: its scheme is unknown", ErrUnusable)
	}
	h, ok := scheme(rest)
	if !ok || h.memory > memoryBudget {
		return hash{}, fmt.Errorf("%w: the {%s} value is malformed, of an unsupported kind, or too costly to compute", ErrUnusable, name)
	}
	return h, nil
}

// Weak reports whether a usable stored value gives its password away easily: it is cleartext, has no salt, or rests on MD5 or DES.
func Weak(stored string) bool {
	scheme, rest, hashed := cutScheme(stored)
	switch scheme = strings.ToUpper(scheme); {
	case scheme == "CRYPT":
		return !strings.HasPrefix(rest, "$") || strings.HasPrefix(rest, "$1$")
	case hashed:
		return strings.HasSuffix(scheme, "MD5") || strings.HasPrefix(scheme, "SHA")
	}
	return true
}

// Fast reports whether a usable stored value lets a thief try billions of guesses a second.
func Fast(stored string) bool {
	h, err := parse(stored)
	return err == nil && !h.slow
}
