package gateway

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestAGatewayLeavesOnlyAServerThatStaysMute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		began := time.Now()
		second := func() int { return int(time.Since(began) / time.Second) }
		var changes []int
		seekMajority(ctx, func() bool {
			election, partition := second() <= 9, second() > 20 && second() < 45
			return election || partition
		}, func() { changes = append(changes, second()) })
		if want := []int{30, 40}; !slices.Equal(changes, want) {
			t.Errorf("it changed the server at the seconds %v, want %v", changes, want)
		}
	})
}
