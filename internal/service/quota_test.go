package service

import (
	"fmt"
	"testing"
	"time"
)

func TestAFloodFromOneSourceHidesNoOther(t *testing.T) {
	var q Quota
	now := time.Now()
	take := func(sources, each int) (taken int) {
		for i := range sources * each {
			if allowed, _ := q.Take(fmt.Sprint(i%sources), now); allowed {
				taken++
			}
		}
		return taken
	}
	if one, two, many := take(1, 1000), take(2, 1), take(1000, 1); one != quotaPerSource || two != 1 || one+two+many != quotaInAll {
		t.Errorf("took %d, %d and %d", one, two, many)
	}
	if allowed, dropped := q.Take("0", now.Add(quotaPeriod)); !allowed || dropped != 2002-quotaInAll {
		t.Errorf("in the next period: %t, with %d dropped", allowed, dropped)
	}
}
