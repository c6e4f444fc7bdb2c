package people

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

const (
	// SSHKey is the attribute in which OpenSSH's helpers and SSSD look for public keys.
	SSHKey    = "sshPublicKey"
	keyHolder = "ldapPublicKey"
)

// keySchema returns the change that defines those two, with the OIDs that the OpenSSH-LPK patch has given them.
func keySchema() *pb.ConfigChange {
	return &pb.ConfigChange{AddSchema: &pb.SchemaDefinitions{
		AttributeTypes: []string{"( 1.3.6.1.4.1.24552.500.1.1.1.13 NAME 'sshPublicKey' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )"},
		ObjectClasses:  []string{"( 1.3.6.1.4.1.24552.500.1.1.2.0 NAME 'ldapPublicKey' SUP top AUXILIARY MAY ( sshPublicKey $ uid ) )"},
	}}
}

// ensureKeySchema adds the definitions for keys, if some attributes need them.
func (b *Book) ensureKeySchema(ctx context.Context, attributes []directory.Attribute) error {
	keys := directory.Entry{Attributes: attributes}.Values(SSHKey)
	if len(keys) == 0 || b.Schema.Attribute(SSHKey) != nil {
		return nil
	}
	if err := checkKeys(keys); err != nil {
		return err
	}
	return b.configure(ctx, keySchema())
}

// configure changes the settings, and reads them again.
func (b *Book) configure(ctx context.Context, change *pb.ConfigChange) error {
	if err := b.client.Apply(ctx, service.Transaction{Config: change}); err != nil {
		return err
	}
	settings, s, err := b.whole.Settings(ctx)
	if err == nil {
		b.settings, b.Schema = settings, s
	}
	return err
}

// Key is an SSH public key as people tell it from others.
type Key struct {
	// Text is as it is stored. The others are empty if that is no key.
	Text                       string
	Type, Fingerprint, Comment string
}

// ReadKey describes a stored key.
func ReadKey(text string) Key {
	key, comment, _, rest, err := ssh.ParseAuthorizedKey([]byte(text))
	if err != nil || len(bytes.TrimSpace(rest)) > 0 {
		return Key{Text: text}
	}
	return Key{text, key.Type(), ssh.FingerprintSHA256(key), comment}
}

// ParseKeys returns the keys in the text of an authorized_keys or .pub file. No error shows any of it.
func ParseKeys(text string) (keys []string, _ error) {
	const longest = 64 << 10
	if len(text) > longest {
		return nil, directory.ErrLimitExceeded.Errorf("the keys are longer than the limit of %d KiB", longest>>10)
	}
	if strings.Contains(text, "PRIVATE KEY") || strings.Contains(text, "PuTTY-User-Key-File") {
		return nil, invalid("this is a private key, which must stay with its owner; give the public one, from the file that ends in .pub")
	}
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' && !slices.Contains(keys, line) {
			keys = append(keys, line)
		}
	}
	if len(keys) == 0 {
		return nil, invalid("there is no SSH key in it")
	}
	return keys, checkKeys(keys)
}

func checkKeys(keys []string) error {
	for i, key := range keys {
		if ReadKey(key).Type == "" || strings.ContainsAny(strings.TrimSpace(key), "\r\n") {
			return invalid("SSH key %d is not one line in OpenSSH's form, such as ssh-ed25519 AAAA… comment", i+1)
		}
	}
	return nil
}

// changedKeys returns the keys of an entry after some details.
func changedKeys(e directory.Entry, d Details) ([]string, error) {
	keys := slices.Clone(e.Values(SSHKey))
	for _, name := range d.RemoveKeys {
		before := len(keys)
		if keys = slices.DeleteFunc(keys, func(text string) bool {
			key := ReadKey(text)
			return name != "" && slices.Contains([]string{text, key.Fingerprint, key.Comment}, name)
		}); len(keys) == before {
			return nil, directory.ErrNoSuchAttribute.Errorf("%s has no SSH key %.100q", shortName(e), name)
		}
	}
	return withKeys(keys, d.AddKeys), nil
}

// withKeys returns some keys after those among others that are not the same. One that is added again so gets its new comment.
func withKeys(others, added []string) (keys []string) {
	seen := map[string]bool{}
	for _, text := range slices.Backward(slices.Concat(others, added)) {
		if name := cmp.Or(ReadKey(text).Fingerprint, text); !seen[name] {
			keys, seen[name] = append(keys, text), true
		}
	}
	slices.Reverse(keys)
	return keys
}
