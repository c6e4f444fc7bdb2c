package contentsync

import (
	"reflect"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	pb "github.com/repnode/repnode/proto"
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
		Hello{1, true, []string{"ou=a"}, true}.Encode(), Greeting{Clock: at.Time(), Merging: MergesOthers, Seen: directory.ContextCSN{at}}.Encode(),
		EncodeDetail(feed.Change{Kind: feed.Gone, CSN: at, Cover: directory.ContextCSN{at}, Losers: []directory.CSN{at}}),
		EncodeDetail(feed.Change{CSN: at, Marks: &pb.EntryMarks{Floor: at.String(), Attributes: []*pb.AttributeMarks{{Name: "cn", Values: []*pb.ValueMark{{Csn: at.String()}}}}}}),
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

func TestMarksFromTheFutureAreRefused(t *testing.T) {
	at := directory.CSN{}.Next(time.Unix(1e9, 0), 3)
	later := at.Next(time.Unix(2e9, 0), 3).String()
	for i, marks := range []*pb.EntryMarks{
		{Floor: at.String()}, {}, {Floor: later}, {Floor: at.String(), Written: later},
		{Floor: at.String(), Attributes: []*pb.AttributeMarks{{Cleared: "yesterday"}}},
		{Floor: at.String(), Attributes: []*pb.AttributeMarks{{Values: []*pb.ValueMark{{Csn: later}}}}},
	} {
		if _, err := DecodeDetail(EncodeDetail(feed.Change{CSN: at, Marks: marks})); (err == nil) != (i == 0) {
			t.Errorf("%v: %v", marks, err)
		}
	}
}
