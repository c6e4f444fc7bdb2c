package poll

import (
	"maps"
	"slices"
	"testing"

	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/protocol/client"
	pb "github.com/repnode/repnode/proto"
)

func TestFetchingByNameFindsWhatHasMoved(t *testing.T) {
	const suffix = "dc=example,dc=com"
	server := slapdtest.Start(t, slapdtest.Config{})
	server.Load("dn: " + suffix + "\nobjectClass: domain\n\ndn: cn=a," + suffix + "\nobjectClass: device\n\ndn: cn=b," + suffix + "\nobjectClass: device\n")
	conn, err := client.Dial(t.Context(), new(pb.LinkDefinition), server.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	source, err := Open(conn, Scope{Base: suffix, Name: func(dn string) (string, bool) { return dn, true }})
	if err != nil {
		t.Fatal(err)
	}
	listing, err := source.List()
	ids := listing.byName()
	source.names[ids["cn=a,"+suffix]], source.names[ids["cn=b,"+suffix]], source.unindexed = "cn=b,"+suffix, "cn=gone,"+suffix, true
	fetched, failure := source.Fetch(slices.Collect(maps.Values(listing)))
	if err != nil || failure != nil || len(fetched) != 3 || slices.ContainsFunc(fetched, func(e Fetched) bool {
		return listing[e.ID].Name != e.Entry.DN || e.Entry.Value("objectClass") == ""
	}) {
		t.Errorf("it has fetched %v: %v, %v", fetched, err, failure)
	}
}
