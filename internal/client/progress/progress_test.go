package progress

import (
	"io"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestRender(t *testing.T) {
	for _, c := range []struct {
		state State
		width int
		want  string
	}{
		{State{"a", 1, 4}, 80, "[=====               ]  25% a"},
		{State{"a", 9, 4}, 0, "[====================] 100% a"},
		{State{"a", 9, 0}, 80, "a"},
		{State{"", 1, 4}, 80, ""},
		{State{"0123456789", 1, 4}, 10, " 25% 0123"},
		{State{"日本語日本語", 0, 0}, 8, "日本語"},
		{State{"a\x1b[2J\nb", 0, 0}, 80, `a\x1b[2J\nb`},
	} {
		if got := c.state.render(c.width); got != c.want {
			t.Errorf("%+v in %d columns is %q, want %q", c.state, c.width, got, c.want)
		}
	}
}

func TestAPipeGetsOnlyTheOtherText(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(*testing.T) {
		line := Start(w, func() State { return State{Text: "busy"} })
		time.Sleep(10 * interval)
		_, _ = io.WriteString(line, "other\n")
		line.Stop()
	})
	_ = w.Close()
	if got, _ := io.ReadAll(r); string(got) != "other\n" {
		t.Errorf("got %q", got)
	}
}

func TestModulesAddUp(t *testing.T) {
	var m Modules
	for _, step := range []struct {
		device      string
		done, total int
		want        State
	}{
		{"r1", 1, 10, State{"YANG modules from r1: 1 of 10", 1, 10}},
		{"r2", 2, 5, State{"YANG modules from 2 devices: 3 of 15", 3, 15}},
		{"r1", 10, 10, State{"YANG modules from r2: 2 of 5", 2, 5}},
		{"r2", 5, 5, State{}},
	} {
		if m.Note(step.device, step.done, step.total); m.State() != step.want {
			t.Errorf("got %+v, want %+v", m.State(), step.want)
		}
	}
}
