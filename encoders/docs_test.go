package encoders_test

import (
	"os"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
)

func TestExamplesInTheDocs(t *testing.T) {
	page, err := os.ReadFile("../docs/events.md")
	if err != nil {
		t.Fatal(err)
	}
	var examples []string
	for line := range strings.Lines(string(page)) {
		if strings.HasPrefix(line, "    ") {
			examples = append(examples, strings.TrimSpace(line))
		}
	}
	if len(examples) != 3 {
		t.Fatalf("the page has %d examples, want 3", len(examples))
	}
	d := new(encoders.Decoder)
	e := decode(t, d, []byte(examples[0]))
	if got := encoders.AppendLine(nil, encoders.Line{Notification: []byte(jsonOf(e)), Untyped: e.Untyped}); string(got) != examples[1] {
		t.Errorf("the untyped event is %s", got)
	}
	_, err = d.Decode([]byte("<a>"))
	if got := jsonOf(encoders.Undecodable([]byte("<a>"), err)); got != examples[2] {
		t.Errorf("the undecodable event is %s", got)
	}
}
