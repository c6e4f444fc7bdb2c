package node

import (
	"reflect"
	"testing"

	"github.com/repnode/repnode/stream"
)

func TestOnlyTheLatestAckWaitsToBeSent(t *testing.T) {
	acks := []stream.Message{stream.Ack{}, stream.FullAck{}, stream.AsideAck{}}
	for _, earlier := range acks {
		for _, later := range acks {
			p := &pump{wake: newSignal()}
			p.enqueue(earlier)
			p.enqueue(later)
			if !reflect.DeepEqual(p.queue, []stream.Message{later}) {
				t.Errorf("after a %T and a %T, the queue is %#v", earlier, later, p.queue)
			}
		}
	}
}
