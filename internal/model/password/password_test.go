package password

import (
	"context"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func wantVerdict(t *testing.T, stored, cleartext string, want bool) {
	t.Helper()
	if got, err := Verify(t.Context(), stored, cleartext); got != want || err != nil {
		t.Errorf("Verify(%q, %q) = %t, %v", stored, cleartext, got, err)
	}
}

// Package ldap checks the digests, Argon2 and crypt(3) against slappasswd, which has no PBKDF2 on Debian.
func TestVerify(t *testing.T) {
	ours, err := Hash(t.Context(), "password")
	if err != nil {
		t.Fatal(err)
	}
	salt := strings.Repeat("s", 64)
	key, err := pbkdf2.Key(sha256.New, "password", []byte(salt), 258, 256)
	if err != nil {
		t.Fatal(err)
	}
	for _, stored := range []string{
		"password", ours, "{sha}W6ph5Mm5Pz8GgiULbPgzG37mj9g=",
		// These are from libargon2 and libxcrypt.
		"{ARGON2}$argon2d$v=19$m=64,t=2,p=2$c2FsdHNhbHQ$qMrq98bRIma7ECiHODJ2wQ",
		"{ARGON2}$argon2i$v=19$m=64,t=2,p=2$c2FsdHNhbHQ$VEioDy6/nl3BsX4AhjWvSA",
		"{CRYPT}abJnggxhB/yWI", "{CRYPT}..UZoIyj/Hy/c", "{CRYPT}zzXUHfURnGg8I",
		"{PBKDF2}4096$c2FsdA$SwB5AbdlSJq.rUnZJvch0GWkKcE", // RFC 6070
		"{PBKDF2-SHA256}4096$c2FsdA==$xeR41ZKIyEGqUw22hFxMjZYok6ABzk4RpJY4c6qYE0o=",
		"{PBKDF2_SHA256}" + base64.StdEncoding.EncodeToString([]byte("\x00\x00\x01\x02"+salt+string(key))),
	} {
		// The second round meets the memory of the first.
		for range 2 {
			wantVerdict(t, stored, "password", true)
			wantVerdict(t, stored, "Password", false)
			wantVerdict(t, stored, "", false)
		}
	}
}

func TestDESStopsAtEightBytesButNotAtAZero(t *testing.T) {
	wantVerdict(t, "{CRYPT}abJnggxhB/yWI", "password and more", true)
	wantVerdict(t, "{CRYPT}abccBcrPOxnLU", "pass", true)
	wantVerdict(t, "{CRYPT}abccBcrPOxnLU", "pass\x00", false)
}

func TestBigcryptCoversAllOfAPassword(t *testing.T) {
	const stored = "{CRYPT}abJnggxhB/yWITVIIIns/3Tc5tFdLY3Y0cA"
	wantVerdict(t, stored, "password and much more", true)
	for _, wrong := range []string{"password", "password and muc", "password and much mode", "password and much more, and more"} {
		wantVerdict(t, stored, wrong, false)
	}
}

const tail = "$c2FsdHNhbHQ$SwB5AbdlSJq+rUnZJvch0GWkKcE"

var unusable = []string{
	"{SASL}ada", "{SHA}", "{SSHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=", "{CRYPT}", "{CRYPT}!", "{CRYPT}*", "{CRYPT}!$6$a$b",
	"{CRYPT}!bJnggxhB/yWI", "{CRYPT}ab*nggxhB/yWI", "{CRYPT}!abJnggxhB/yWI",
	"{ARGON2}$argon2id$v=19$m=4000000,t=1,p=1" + tail, "{ARGON2}$argon2id$v=19$m=200000,t=1,p=1" + tail,
	"{ARGON2}$argon2id$v=19$m=64,t=4000000000,p=1" + tail, "{ARGON2}$argon2id$v=19$m=64,t=0,p=1" + tail,
	"{ARGON2}$argon2id$v=19$m=64,t=1,p=0" + tail, "{ARGON2}$argon2id$v=19$m=64,t=1,p=1$c2FsdA$",
	"{PBKDF2}4000000000" + tail, "{PBKDF2}0" + tail, "{PBKDF2}1$c2FsdA$AA",
	"{CRYPT}$6$rounds=999999999$salt$x", "{CRYPT}$2b$31$" + strings.Repeat("a", 53), "{CRYPT}$y$jFT$salt$x",
}

func TestUnusableHashesMatchNothing(t *testing.T) {
	for _, stored := range unusable {
		if right, err := Verify(t.Context(), stored, stored); right || !errors.Is(err, ErrUnusable) {
			t.Errorf("%s: %t, %v", stored, right, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, stored := range unusable {
		f.Add(stored)
	}
	f.Fuzz(func(t *testing.T, stored string) {
		if h, err := parse(stored); err == nil && h.memory > memoryBudget {
			t.Errorf("accepted with %d bytes", h.memory)
		}
	})
}

func TestABurstWaitsItsTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const memory = 50 << 20
		var running atomic.Int64
		var all sync.WaitGroup
		ctx, giveUp := context.WithCancel(t.Context())
		for range 100 {
			all.Go(func() {
				_, _ = withinBudget(ctx, memory, func() []byte { // those that give up fail
					running.Add(1)
					<-ctx.Done()
					return nil
				})
			})
		}
		synctest.Wait()
		if n := running.Load(); n == 0 || n*max(memory, leastClaim) > memoryBudget {
			t.Errorf("%d run at once", n)
		}
		giveUp()
		all.Wait()
	})
}

func TestHashChanges(t *testing.T) {
	input := func() []directory.Change {
		return []directory.Change{
			directory.Add("cn=a", directory.Attr("cn", "a"), directory.Attr("userPassword", "{SSHA}x", "{SASL}a", "")),
			directory.Modify("cn=a", directory.DeleteValues("userPassword", "old")),
			directory.Add("cn=b", directory.Attr("2.5.4.35", "{ one}")),
			directory.Modify("cn=b", directory.DeleteValues("userPassword", "old"), directory.ReplaceValues("USERPASSWORD;x-app", "two")),
		}
	}
	given, s, ctx := input(), schema.Standard(), t.Context()
	got, err := HashChanges(ctx, s, given)
	if diff := cmp.Diff(input(), given); err != nil || diff != "" {
		t.Fatalf("error %v; the input changed by:\n%s", err, diff)
	}
	hashes := slices.Concat(got[2].Attributes[0].Values, got[3].Mods[1].Values)
	for i, cleartext := range []string{"{ one}", "two"} {
		if wantVerdict(t, hashes[i], cleartext, true); !IsHashed(hashes[i]) {
			t.Errorf("%q was not hashed", cleartext)
		}
	}
	if !cmp.Equal(got[:2], given[:2]) || !cmp.Equal(got[3].Mods[0], given[3].Mods[0]) {
		t.Errorf("more than cleartext was changed: %v", got)
	}
	if n := testing.AllocsPerRun(10, func() { got, err = HashChanges(ctx, s, given[:2]) }); n > 0 || err != nil || &got[0] != &given[0] {
		t.Errorf("with nothing to hash: %v allocations, error %v", n, err)
	}
}
