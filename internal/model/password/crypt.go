package password

import (
	"crypto/sha256"
	"crypto/sha512"
	"strconv"
	"strings"

	"github.com/go-crypt/x/crypt"
	"github.com/go-crypt/x/yescrypt"
	"golang.org/x/crypto/bcrypt"
)

// The dearest settings that are computed, each about a second of work.
const (
	maxSHACryptRounds = 1_000_000
	maxBcryptCost     = 14
)

const cryptAlphabet = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

// parseCrypt reads the forms of crypt(3).
func parseCrypt(text string) (hash, bool) {
	if !strings.HasPrefix(text, "$") {
		return desCrypt(text)
	}
	parts := strings.SplitN(text, "$", 5)
	if len(parts) < 4 || len(text) > maxFieldSize {
		return hash{}, false
	}
	switch fields := parts[2:]; parts[1] {
	case "1":
		return hash{want: []byte(fields[1]), slow: true, derive: func(password []byte) []byte {
			return crypt.KeyMD5Crypt(password, []byte(fields[0]))
		}}, len(fields) == 2 && len(fields[0]) <= 8
	case "5":
		return shaCrypt(sha256.New, fields)
	case "6":
		return shaCrypt(sha512.New, fields)
	case "2a", "2b", "2y":
		return blowfishCrypt([]byte(text))
	case "y":
		return yesCrypt([]byte(text), fields[0])
	}
	return hash{}, false
}

func shaCrypt(newHash algorithm, fields []string) (hash, bool) {
	rounds := 5000
	if number, given := strings.CutPrefix(fields[0], "rounds="); given {
		rounds, _ = strconv.Atoi(number) // a failure is out of range below
		fields = fields[1:]
	}
	if len(fields) != 2 || len(fields[0]) > 16 || rounds < 1000 || rounds > maxSHACryptRounds {
		return hash{}, false
	}
	return hash{want: []byte(fields[1]), slow: true, derive: func(password []byte) []byte {
		return crypt.KeySHACrypt(newHash, password, []byte(fields[0]), rounds)
	}}, true
}

func blowfishCrypt(text []byte) (hash, bool) {
	cost, err := bcrypt.Cost(text)
	return hash{want: text, slow: true, derive: func(password []byte) []byte {
		if bcrypt.CompareHashAndPassword(text, password) != nil {
			return nil
		}
		return text
	}}, err == nil && cost <= maxBcryptCost
}

func yesCrypt(text []byte, setting string) (hash, bool) {
	if len(setting) != 3 || setting[0] != 'j' {
		return hash{}, false
	}
	logN, r := strings.IndexByte(cryptAlphabet, setting[1])+1, strings.IndexByte(cryptAlphabet, setting[2])+1
	if logN < 10 || logN > 18 || r < 1 || r > 32 {
		return hash{}, false
	}
	return hash{want: text, slow: true, memory: 128 * int64(r) << logN, derive: func(password []byte) []byte {
		derived, _ := yescrypt.Hash(password, text) // nil matches nothing
		return derived
	}}, true
}
