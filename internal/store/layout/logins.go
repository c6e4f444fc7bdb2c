package layout

import (
	"encoding/binary"

	"github.com/repnode/repnode/internal/model/account"
)

// EncodeLogins returns the stored form, which is "" if nothing is known.
func EncodeLogins(l account.Logins) string {
	if l.Equal(account.Logins{}) {
		return ""
	}
	var b []byte
	for _, t := range [...]account.Time{l.LockedAt, l.LastSuccess, l.ClearedAt, l.LiftedAt, l.RenewedAt} {
		b = binary.AppendUvarint(b, uint64(t))
	}
	for _, times := range [...][]account.Time{l.Failures, l.Graces} {
		b = binary.AppendUvarint(b, uint64(len(times)))
		for _, t := range times {
			b = binary.AppendUvarint(b, uint64(t))
		}
	}
	return string(b)
}

// DecodeLogins reverses EncodeLogins.
func DecodeLogins(value string) (l account.Logins, _ error) {
	if value == "" {
		return l, nil
	}
	d := decoder{rest: value}
	for _, t := range [...]*account.Time{&l.LockedAt, &l.LastSuccess, &l.ClearedAt, &l.LiftedAt, &l.RenewedAt} {
		*t = account.Time(d.uvarint())
	}
	for _, times := range [...]*[]account.Time{&l.Failures, &l.Graces} {
		for range d.count(1) {
			*times = append(*times, account.Time(d.uvarint()))
		}
	}
	return l, d.end("logins")
}
