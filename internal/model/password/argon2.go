package password

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	argon2d "github.com/go-crypt/x/argon2"
	"golang.org/x/crypto/argon2"
)

const (
	argon2KeySize = 32
	// maxArgon2Work bounds memory in KiB times passes, to about a second.
	maxArgon2Work  = 1 << 20
	maxArgon2Lanes = 16
)

// argon2Params is all of an Argon2 hash but its key.
type argon2Params struct {
	variant     string
	kib, passes uint32
	lanes       uint8
	salt        []byte
}

// newArgon2 returns the parameters of a new hash: 19 MiB and two passes of Argon2id.
func newArgon2() argon2Params {
	p := argon2Params{variant: "argon2id", kib: 19 << 10, passes: 2, lanes: 1, salt: make([]byte, 16)}
	_, _ = rand.Read(p.salt) // never fails
	return p
}

func (p argon2Params) bytes() int64 { return int64(p.kib) << 10 }

func (p argon2Params) derive(password []byte, size int) []byte {
	switch p.variant {
	case "argon2i":
		return argon2.Key(password, p.salt, p.passes, p.kib, p.lanes, uint32(size))
	case "argon2d":
		return argon2d.DKey(password, p.salt, p.passes, p.kib, uint32(p.lanes), uint32(size))
	}
	return argon2.IDKey(password, p.salt, p.passes, p.kib, p.lanes, uint32(size))
}

func (p argon2Params) format(key []byte) string {
	encode := base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf("{ARGON2}$%s$v=%d$m=%d,t=%d,p=%d$%s$%s", p.variant, argon2.Version, p.kib, p.passes, p.lanes, encode(p.salt), encode(key))
}

// parseArgon2 reads "$argon2id$v=19$m=19456,t=2,p=1$salt$key".
func parseArgon2(text string) (hash, bool) {
	// OpenLDAP built on libsodium may store the terminator of a C string.
	parts := strings.SplitN(strings.TrimRight(text, "\x00"), "$", 6)
	if len(parts) != 6 || parts[0] != "" || !slices.Contains([]string{"argon2i", "argon2d", "argon2id"}, parts[1]) || parts[2] != "v=19" {
		return hash{}, false
	}
	salt, saltOK := decode(parts[4])
	key, keyOK := decode(parts[5])
	p := argon2Params{variant: parts[1], salt: salt}
	if _, err := fmt.Sscanf(parts[3], "m=%d,t=%d,p=%d", &p.kib, &p.passes, &p.lanes); err != nil || !saltOK || !keyOK {
		return hash{}, false
	}
	ok := p.passes > 0 && p.lanes > 0 && p.lanes <= maxArgon2Lanes && p.kib >= 8*uint32(p.lanes) &&
		uint64(p.kib)*uint64(p.passes) <= maxArgon2Work && sized(salt, key)
	return hash{want: key, slow: true, memory: p.bytes(), derive: func(password []byte) []byte { return p.derive(password, len(key)) }}, ok
}
