package contentsync

import (
	"reflect"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

func survives[T any](t *testing.T, value string, decode func(string) (T, error), encode func(T) string) {
	first, err := decode(value)
	if err != nil {
		return
	}
	if second, err := decode(encode(first)); err != nil || encode(second) != encode(first) || !reflect.DeepEqual(first, second) {
		t.Errorf("%x gives %+v, and that gives %+v, %v", value, first, second, err)
	}
}

func FuzzDecode(f *testing.F) {
	at := directory.CSN{}.Next(time.Unix(1e9, 0), 3)
	for _, seed := range []string{
		Request{true, "rid=001", true}.Encode(), State{StateDelete, layout.UUID{1}, "c"}.Encode(), Done{"c", true}.Encode(),
		Info{Cookie: "c"}.Encode(), Info{Kind: EndOfPresents, More: true}.Encode(), Info{Kind: IDSet, Deletes: true, UUIDs: []layout.UUID{{2}}}.Encode(),
		Hello{1, true, []string{"ou=a"}}.Encode(), Greeting{Clock: at.Time(), Seen: directory.ContextCSN{at}}.Encode(),
		EncodeDetail(feed.Change{Kind: feed.Gone, CSN: at, Cover: directory.ContextCSN{at}, Losers: []directory.CSN{at}}),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		survives(t, value, DecodeRequest, Request.Encode)
		survives(t, value, DecodeState, State.Encode)
		survives(t, value, DecodeDone, Done.Encode)
		survives(t, value, DecodeInfo, Info.Encode)
		survives(t, value, DecodeHello, Hello.Encode)
		survives(t, value, DecodeDetail, EncodeDetail)
		if g, err := DecodeGreeting(value); err == nil && g.SID > directory.MaxSID {
			t.Errorf("%x gives SID %d", value, g.SID)
		}
	})
}
