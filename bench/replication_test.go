package main

import "testing"

func TestTwoGatewaysOnNATSAreMeasuredAgainstTheEmbeddedStore(t *testing.T) {
	b := &bench{ctx: t.Context(), dir: t.TempDir(), scale: scales["smoke"], report: &report{samples: map[string][]float64{}}}
	if err := b.build(); err != nil {
		t.Fatal(err)
	}
	if err := b.compare([]layout{layouts[0], {"two", 1, 2, false}}); err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"two_vs_embedded", "two_ack_vs_embedded"} {
		if samples := b.samples[key]; len(samples) != 1 || samples[0] <= 0 {
			t.Errorf("%s is %v", key, samples)
		}
	}
}
