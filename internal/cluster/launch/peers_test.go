package launch

import "testing"

func TestANodeFindsItselfAmongThePeers(t *testing.T) {
	peers := []string{"n1.example.com:7400", "N2:7400", "n3.east:7400", "n3.west:7400", "10.0.0.1:7400"}
	for name, want := range map[string]string{"n1": peers[0], "n1.local": peers[0], "n2": peers[1], "n3": "", "n": "", "10": "", "": ""} {
		if got := namesake(peers, name); got != want {
			t.Errorf("%q finds %q, not %q", name, got, want)
		}
	}
}
