package catalog

import (
	"math"
	"testing"
	"time"
)

func TestSchemaStampsRise(t *testing.T) {
	now := time.Unix(1000, 0)
	for _, test := range []struct{ current, sender, want SchemaStamp }{
		{0, 0, 1000}, {1000, 0, 1001}, {1060, 0, 1061}, {900, 940, 1000}, {900, 1060, 1060}, {math.MaxUint32, 0, math.MaxUint32},
	} {
		if got := test.current.Next(now, test.sender); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}

func TestSchemaStampText(t *testing.T) {
	const text = "5f0a1b2c000000000000"
	if stamp, err := ParseSchemaStamp(text); err != nil || stamp != 0x5f0a1b2c || stamp.String() != text {
		t.Errorf("got %v, %v", stamp, err)
	}
	for _, bad := range []string{"", text[1:], "x" + text[1:], text[1:] + "x"} {
		if _, err := ParseSchemaStamp(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
