package password

import (
	"crypto/md5"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	stdhash "hash"
	"strconv"
	"strings"
)

// A scheme reads what follows its name in a stored value.
type scheme func(text string) (h hash, ok bool)

type algorithm = func() stdhash.Hash

var schemes = map[string]scheme{
	"MD5": digest(md5.New, false), "SMD5": digest(md5.New, true),
	"SHA": digest(sha1.New, false), "SSHA": digest(sha1.New, true),
	"SHA256": digest(sha256.New, false), "SSHA256": digest(sha256.New, true),
	"SHA384": digest(sha512.New384, false), "SSHA384": digest(sha512.New384, true),
	"SHA512": digest(sha512.New, false), "SSHA512": digest(sha512.New, true),

	"PBKDF2": textPBKDF2(sha1.New), "PBKDF2-SHA1": textPBKDF2(sha1.New),
	"PBKDF2-SHA256": textPBKDF2(sha256.New), "PBKDF2-SHA512": textPBKDF2(sha512.New),
	"PBKDF2_SHA256": binaryPBKDF2,

	"ARGON2": parseArgon2,
	"CRYPT":  parseCrypt,
}

// decode reads base64 with or without padding, and with "." for "+" as PBKDF2 hashes have it.
func decode(text string) ([]byte, bool) {
	raw, err := base64.RawStdEncoding.DecodeString(strings.ReplaceAll(strings.TrimRight(text, "="), ".", "+"))
	return raw, err == nil
}

// digest is base64(H(password + salt) + salt).
func digest(newHash algorithm, salted bool) scheme {
	size := newHash().Size()
	return func(text string) (hash, bool) {
		raw, ok := decode(text)
		if !ok || len(raw) < size || salted != (len(raw) > size) {
			return hash{}, false
		}
		return hash{want: raw[:size], derive: func(password []byte) []byte {
			h := newHash()
			h.Write(password)
			h.Write(raw[size:])
			return h.Sum(nil)
		}}, true
	}
}

// textPBKDF2 is "iterations$salt$key".
func textPBKDF2(newHash algorithm) scheme {
	return func(text string) (hash, bool) {
		parts := strings.SplitN(text, "$", 3)
		if len(parts) != 3 {
			return hash{}, false
		}
		iterations, err := strconv.ParseUint(parts[0], 10, 32)
		salt, saltOK := decode(parts[1])
		key, keyOK := decode(parts[2])
		if err != nil || !saltOK || !keyOK {
			return hash{}, false
		}
		return newPBKDF2(newHash, iterations, salt, key)
	}
}

// binaryPBKDF2 is the layout of 389-ds: four bytes of iterations, 64 of salt and 256 of key.
func binaryPBKDF2(text string) (hash, bool) {
	raw, ok := decode(text)
	if !ok || len(raw) != 4+64+256 {
		return hash{}, false
	}
	return newPBKDF2(sha256.New, uint64(binary.BigEndian.Uint32(raw)), raw[4:68], raw[68:])
}

const (
	// maxPBKDF2Rounds is about a second of work.
	maxPBKDF2Rounds = 2_000_000
	// minKeySize keeps a truncated hash from matching wrong passwords.
	minKeySize = 16
	// maxFieldSize bounds a salt or a key.
	maxFieldSize = 1024
)

func newPBKDF2(newHash algorithm, iterations uint64, salt, key []byte) (hash, bool) {
	size := newHash().Size()
	blocks := uint64((len(key) + size - 1) / size)
	ok := iterations > 0 && iterations*blocks <= maxPBKDF2Rounds && sized(salt, key)
	return hash{want: key, slow: true, derive: func(password []byte) []byte {
		derived, _ := pbkdf2.Key(newHash, string(password), salt, int(iterations), len(key)) // nil matches nothing
		return derived
	}}, ok
}

func sized(salt, key []byte) bool {
	return len(key) >= minKeySize && len(key) <= maxFieldSize && len(salt) <= maxFieldSize
}
