package membership

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/stream"
)

func member(n byte, role Role) Member {
	return Member{Peer: stream.Peer{ID: stream.MemberID{n}, Name: fmt.Sprint("n", n), Address: fmt.Sprint("host:", n)}, Role: role}
}

func voters(count byte) (m Membership) {
	for n := range count {
		m.Members = append(m.Members, member(n+1, Voter))
	}
	return m
}

func allBut(down ...byte) Alive {
	return func(id stream.MemberID) bool { return !strings.ContainsRune(string(down), rune(id[0])) }
}

func TestRefusals(t *testing.T) {
	namesake := member(3, Joining)
	namesake.ID = stream.MemberID{33}
	unprintable := member(4, Joining)
	unprintable.Name = "n\x1b[2J"
	refusal := func(_ Membership, _ bool, err error) error { return err }
	for want, err := range map[string]error{
		"would lose quorum; restart n3 or remove it first": refusal(voters(3).Remove(stream.MemberID{2}, allBut(3))),
		"n1 is the only voter":                             refusal(voters(1).Remove(stream.MemberID{1}, allBut())),
		"n3 still answers at host:3":                       refusal(voters(3).Admit(namesake, allBut())),
		"at most 9 voters":                                 refusal(voters(9).Admit(member(10, Joining), allBut())),
		"cannot join as voter":                             refusal(voters(1).Admit(member(2, Voter), allBut())),
		"printable text":                                   refusal(voters(3).Admit(unprintable, allBut())),
	} {
		if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}

func TestReplacingANamesakeIsARemovalAndThenAJoin(t *testing.T) {
	joiner := member(3, Joining)
	joiner.ID = stream.MemberID{33}
	m := voters(3)
	for _, want := range [][]Member{voters(2).Members, append(voters(2).Members, joiner)} {
		next, changed, err := m.Admit(joiner, allBut(3))
		if m = next; err != nil || !changed || !cmp.Equal(m.Members, want) {
			t.Fatalf("%v: %s", err, cmp.Diff(want, m.Members))
		}
	}
	if _, changed, err := m.Admit(joiner, allBut(3)); changed || err != nil {
		t.Errorf("admitting it again: changed %t, %v", changed, err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(voters(3).Recover(stream.GroupID{4}, member(1, Voter).Peer).Encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		if m, err := Decode(payload); err == nil {
			if again, err := Decode(m.Encode()); err != nil || !cmp.Equal(again, m) || len(m.Voters()) == 0 {
				t.Fatalf("%v: %s", err, cmp.Diff(m, again))
			}
		}
	})
}
