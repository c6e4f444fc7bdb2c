package password

import (
	"bytes"
	"math/bits"
	"slices"
	"strings"
)

// The tables of FIPS 46-3. Bits count from 1, at the left.
var (
	desChoice1 = []uint8{
		57, 49, 41, 33, 25, 17, 9, 1, 58, 50, 42, 34, 26, 18, 10, 2, 59, 51, 43, 35, 27, 19, 11, 3, 60, 52, 44, 36,
		63, 55, 47, 39, 31, 23, 15, 7, 62, 54, 46, 38, 30, 22, 14, 6, 61, 53, 45, 37, 29, 21, 13, 5, 28, 20, 12, 4,
	}
	desChoice2 = []uint8{
		14, 17, 11, 24, 1, 5, 3, 28, 15, 6, 21, 10, 23, 19, 12, 4, 26, 8, 16, 7, 27, 20, 13, 2,
		41, 52, 31, 37, 47, 55, 30, 40, 51, 45, 33, 48, 44, 49, 39, 56, 34, 53, 46, 42, 50, 36, 29, 32,
	}
	desShifts = [16]uint8{1, 1, 2, 2, 2, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2, 1}
	desMix    = []uint8{16, 7, 20, 21, 29, 12, 28, 17, 1, 15, 23, 26, 5, 18, 31, 10, 2, 8, 24, 14, 32, 27, 3, 9, 19, 13, 30, 6, 22, 11, 4, 25}
	desFinal  = []uint8{
		40, 8, 48, 16, 56, 24, 64, 32, 39, 7, 47, 15, 55, 23, 63, 31, 38, 6, 46, 14, 54, 22, 62, 30, 37, 5, 45, 13, 53, 21, 61, 29,
		36, 4, 44, 12, 52, 20, 60, 28, 35, 3, 43, 11, 51, 19, 59, 27, 34, 2, 42, 10, 50, 18, 58, 26, 33, 1, 41, 9, 49, 17, 57, 25,
	}
	// desBoxes has a row of sixteen values in each number.
	desBoxes = [8][4]uint64{
		{0xe4d12fb83a6c5907, 0x0f74e2d1a6cb9538, 0x41e8d62bfc973a50, 0xfc8249175b3ea06d},
		{0xf18e6b34972dc05a, 0x3d47f28ec01a69b5, 0x0e7ba4d158c6932f, 0xd8a13f42b67c05e9},
		{0xa09e63f51dc7b428, 0xd709346a285ecbf1, 0xd6498f30b12c5ae7, 0x1ad069874fe3b52c},
		{0x7de3069a1285bc4f, 0xd8b56f03472c1ae9, 0xa690cb7df13e5284, 0x3f06a1d8945bc72e},
		{0x2c417ab6853fd0e9, 0xeb2c47d150fa3986, 0x421bad78f9c5630e, 0xb8c71e2d6f09a453},
		{0xc1af92680d34e75b, 0xaf427c9561de0b38, 0x9ef528c3704a1db6, 0x432c95fabe17608d},
		{0x4b2ef08d3c975a61, 0xd0b7491ae35c2f86, 0x14bdc37eaf680592, 0x6bd814a7950fe23c},
		{0xd2846fb1a93e50c7, 0x1fd8a374c56b0e92, 0x7b419ce206adf358, 0x21e74a8dfc90356b},
	}
)

// A DES hash is a salt and a part for each piece of the password.
const (
	desSaltSize, desPartSize = 2, 11
	desPieceSize             = 8
	desMaxParts              = 16
)

// desCrypt reads the oldest forms of crypt(3), which slappasswd makes unless it is given a
// salt format. A hash of one part covers only the first piece of a password. In one of
// several, called bigcrypt, each part is the salt of the next.
func desCrypt(text string) (hash, bool) {
	parts := (len(text) - desSaltSize) / desPartSize
	if parts < 1 || parts > desMaxParts || len(text) != desSaltSize+parts*desPartSize || strings.Trim(text, cryptAlphabet) != "" {
		return hash{}, false
	}
	limit := desMaxParts * desPieceSize
	if parts == 1 {
		limit = desPieceSize
	}
	return hash{want: []byte(text[desSaltSize:]), derive: func(password []byte) (derived []byte) {
		// In C the password would end there, and so match one that is shorter.
		if bytes.IndexByte(password, 0) >= 0 {
			return nil
		}
		salt := []byte(text)
		for piece := range slices.Chunk(password[:min(len(password), limit)], desPieceSize) {
			salt = desPart(piece, salt)
			derived = append(derived, salt...)
		}
		return derived
	}}, true
}

func desPart(piece, salt []byte) []byte {
	swaps := uint32(strings.IndexByte(cryptAlphabet, salt[0]) | strings.IndexByte(cryptAlphabet, salt[1])<<6)
	block, part := desEncryptZeros(desRoundKeys(piece), uint64(bits.Reverse32(swaps)>>8)), make([]byte, desPartSize)
	for i := range part {
		part[i] = cryptAlphabet[block<<(6*i)>>58]
	}
	return part
}

// permute picks bits from a value that is width bits wide.
func permute(value uint64, width uint8, picks []uint8) (picked uint64) {
	for _, pick := range picks {
		picked = picked<<1 | value>>(width-pick)&1
	}
	return picked
}

func desRoundKeys(piece []byte) (keys [16]uint64) {
	const half = 1<<28 - 1
	var key uint64
	for i, c := range piece {
		key |= uint64(c<<1) << (56 - 8*i)
	}
	key = permute(key, 64, desChoice1)
	left, right := key>>28, key&half
	for round, by := range desShifts {
		left, right = (left<<by|left>>(28-by))&half, (right<<by|right>>(28-by))&half
		keys[round] = permute(left<<28|right, 56, desChoice2)
	}
	return keys
}

// desEncryptZeros encrypts an empty block 25 times. Each bit of swaps exchanges two bits,
// 24 apart, of the expanded half block, which is why crypto/des cannot do it.
func desEncryptZeros(keys [16]uint64, swaps uint64) uint64 {
	var left, right uint32
	for range 25 {
		for _, key := range keys {
			var expanded, substituted uint64
			for box := range desBoxes {
				expanded = expanded<<6 | uint64(bits.RotateLeft32(right, 4*box+5)&63)
			}
			differing := (expanded>>24 ^ expanded) & swaps
			expanded ^= differing<<24 ^ differing ^ key
			for box, rows := range desBoxes {
				six := expanded >> (42 - 6*box) & 63
				substituted = substituted<<4 | rows[six>>4&2|six&1]>>(60-4*(six>>1&15))&15
			}
			left, right = right, left^uint32(permute(substituted, 32, desMix))
		}
		left, right = right, left
	}
	return permute(uint64(left)<<32|uint64(right), 64, desFinal)
}
