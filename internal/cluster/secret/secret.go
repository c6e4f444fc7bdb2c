// Package secret turns one shared secret into mutual TLS.
//
// Whoever holds the secret derives the group's CA from it, and signs itself a
// short-lived certificate in memory, so there is nothing to issue or renew.
// Operators with a CA of their own use that instead. Start at Parse.
package secret

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const minLength = 32

// Secrets are the lines of a secret file. The first signs; all are trusted, which
// lets a group rotate its secret one node at a time.
type Secrets []string

// New returns a fresh secret of 256 random bits.
func New() string {
	var key [32]byte
	_, _ = rand.Read(key[:]) // never fails
	return base64.RawURLEncoding.EncodeToString(key[:])
}

// Parse reads the text of a secret file, however an editor saved it.
func Parse(text string) (Secrets, error) {
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return nil, err
	}
	var secrets Secrets
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if n := utf8.RuneCountInString(line); n < minLength {
			return nil, fmt.Errorf("line %d: a secret needs at least %d characters, and this has %d; `repnode secret new` makes one", i+1, minLength, n)
		}
		secrets = append(secrets, line)
	}
	if len(secrets) == 0 {
		return nil, errors.New("there is no secret; `repnode secret new` makes one")
	}
	return secrets, nil
}

// DefaultPath returns where the secret is kept unless a flag says otherwise.
func DefaultPath() (string, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("no default place for the secret (%w); name one with --secret-file", err)
	}
	return filepath.Join(dir, "repnode", "secret"), nil
}

// Create writes a new secret to path, unless the file exists.
func Create(path string) (created bool, err error) {
	if _, err := os.Stat(path); err == nil {
		return false, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return false, err
	}
	temp, err := os.CreateTemp(filepath.Dir(path), "secret-*")
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, os.Remove(temp.Name())) }()
	_, err = temp.WriteString(New() + "\n")
	if err = errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return false, err
	}
	// Linking shows the file whole or not at all, and loses to one made meanwhile.
	if err = os.Link(temp.Name(), path); errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	return err == nil, err
}
