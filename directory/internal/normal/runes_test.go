package normal

import (
	"testing"
	"unicode/utf8"
)

func requireAsPrepared(t *testing.T, s string) {
	for _, fold := range []bool{false, true} {
		got, _ := appendString(nil, s, Whole, fold)
		if want := appendPrepared(nil, prepare(s, fold), Whole, fold); string(got) != string(want) {
			t.Fatalf("%+q with fold %t becomes %+q, not %+q", s, fold, got, want)
		}
	}
}

// Stored keys hold these forms, so the table must never differ from prepare.
func TestEveryRuneIsPreparedAlikeBesideOthers(t *testing.T) {
	for r := range rune(len(runeTable{})) {
		// Each of these can take a rune into itself: Latin, Hangul with two letters and with one, Oriya, and kana.
		for _, before := range []string{"É", "가", "ᄀ", "େ", "ｶ"} {
			requireAsPrepared(t, before+string(r)+string(r)+"Σ")
		}
	}
}

func TestCommonNamesTakeTheTable(t *testing.T) {
	for _, name := range []string{"Zoë Müllerová", "Имя Фамилия", "Όνομα Επώνυμος", "山田 太郎", "김민준", "اسم عائلة"} {
		if _, simple := appendRuneByRune(nil, name, true); !simple {
			t.Errorf("%s has an entangled rune", name)
		}
	}
}

func FuzzRuneByRune(f *testing.F) {
	f.Add("İstanbul ǅ ẞ e\u0301\u00ad Ꭰ ᾼ")
	f.Fuzz(func(t *testing.T, s string) {
		if utf8.ValidString(s) {
			requireAsPrepared(t, s)
		}
	})
}
