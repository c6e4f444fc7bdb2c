package text

import "unicode/utf8"

// AppendDNValue appends v with the escapes that RFC 4514 requires.
func AppendDNValue[T string | []byte](b []byte, v T) []byte {
	const digits = "0123456789ABCDEF"
	for i := 0; i < len(v); i++ {
		c, escape := v[i], false
		switch c {
		case 0, '"', '+', ',', ';', '<', '>', '\\':
			escape = true
		case '#':
			escape = i == 0
		case ' ', '\t', '\n', '\r':
			// Parsers drop white space of any kind at either end.
			escape = i == 0 || i == len(v)-1
		}
		if c >= utf8.RuneSelf {
			var next [utf8.UTFMax]byte
			_, size := utf8.DecodeRune(next[:copy(next[:], v[i:])])
			if size > 1 {
				b = append(b, v[i:i+size]...)
				i += size - 1
				continue
			}
			escape = true
		}
		if escape {
			b = append(b, '\\', digits[c>>4], digits[c&15])
		} else {
			b = append(b, c)
		}
	}
	return b
}
