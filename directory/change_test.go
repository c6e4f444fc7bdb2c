package directory_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
)

func TestMoveKeepsTheRDN(t *testing.T) {
	c := directory.Move(`cn=Lovelace\, Ada, ou=a`, "ou=b")
	if c.Op != directory.OpRename || c.NewRDN != `cn=Lovelace\2C Ada` || c.NewParent != "ou=b" || c.DeleteOldRDN {
		t.Errorf("got %+v", c)
	}
}

func TestConditionsAddUp(t *testing.T) {
	if got := directory.Delete("o=a").If("sn=a").If("").If("(cn=b)").Condition; got != "(&(sn=a)(cn=b))" {
		t.Errorf("got %s", got)
	}
}

func TestEntryIgnoresTheCaseOfNames(t *testing.T) {
	e := directory.Entry{Attributes: []directory.Attribute{directory.Attr("cn;lang-de", "x"), directory.Attr("cn", "a", "b")}}
	if !slices.Equal(e.Values("CN"), []string{"a", "b"}) || e.Value("cN") != "a" || e.Value("sn") != "" {
		t.Errorf("got %q", e.Values("CN"))
	}
}

func TestCheckLimits(t *testing.T) {
	largest := strings.Repeat("x", directory.MaxValueSize)
	photo := directory.Add("o=a", directory.Attr("jpegPhoto", largest))
	if err := directory.CheckLimits(photo, photo, photo); err != nil {
		t.Error(err)
	}
	for limit, changes := range map[string][]directory.Change{
		"64 MiB": {photo, photo, photo, photo},
		"16 MiB": {directory.Modify("o=a", directory.AddValues("jpegPhoto", largest+"x"))},
		"16 KiB": {directory.Move("o=a", largest)},
	} {
		if err := directory.CheckLimits(changes...); !errors.Is(err, directory.ErrLimitExceeded) || !strings.Contains(err.Error(), limit) {
			t.Errorf("past %s: %v", limit, err)
		}
	}
}

func TestErrorIsOneSafeLine(t *testing.T) {
	err := fmt.Errorf("apply: %w", &directory.Error{Code: directory.ErrNoSuchEntry, DN: "cn=É\n\x1b[2J\u202e\xff"})
	if want := `apply: cn=É\x0a\x1b[2J\u202e\xff: no such entry`; err.Error() != want {
		t.Errorf("got %q, want %q", err, want)
	}
	var code directory.Code
	if !errors.Is(err, directory.ErrNoSuchEntry) || errors.Is(err, directory.ErrEntryExists) || !errors.As(err, &code) || code != 32 {
		t.Errorf("the code is %d", code)
	}
}
