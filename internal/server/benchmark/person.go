package benchmark

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"

	"github.com/repnode/repnode/directory"
)

// WriteSize is the bytes in one write. Of a Person, that is its DN, names and values.
const WriteSize = 400

// UID returns the uid of person n. Each is distinct, and they are scattered, since
// keys that only ever rise would flatter every index.
func UID(n uint32) string {
	var scattered [4]byte
	binary.BigEndian.PutUint32(scattered[:], n*2654435761)
	return "u" + hex.EncodeToString(scattered[:])
}

// DN returns the name of person n.
func DN(parent string, n uint32) string { return "uid=" + UID(n) + "," + parent }

// Person returns the add of person n.
func Person(parent string, n uint32) directory.Change {
	uid := UID(n)
	add := directory.Add(DN(parent, n),
		directory.Attr("objectClass", "inetOrgPerson"), directory.Attr("uid", uid), directory.Attr("cn", "Person "+uid),
		directory.Attr("sn", uid), directory.Attr("givenName", "Person"), directory.Attr("mail", uid+"@example.com"),
		directory.Attr("telephoneNumber", "+1 555 0100"), directory.Attr("description", ""))
	room := WriteSize - len(add.DN)
	for _, a := range add.Attributes {
		room -= len(a.Name) + len(a.Values[0])
	}
	add.Attributes[len(add.Attributes)-1].Values[0] = string(Filler(n, max(room, 1)))
	return add
}

// Filler returns random letters that depend only on n, so that compression cannot make a write vanish.
func Filler(n uint32, size int) []byte {
	text := make([]byte, size)
	random := rand.NewPCG(uint64(n), 1)
	var bits uint64
	for i := range text {
		if i%16 == 0 {
			bits = random.Uint64()
		}
		text[i], bits = 'a'+byte(bits%16), bits/16
	}
	return text
}
