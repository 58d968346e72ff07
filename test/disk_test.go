package test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/internal/testenv/history"
)

func (g *gateway) stopCleanly() {
	g.t.Helper()
	g.serving.Store(nil)
	if g.Signal(syscall.SIGTERM); g.Wait() != 0 {
		g.t.Fatalf("the gateway did not stop cleanly:\n%s", g.Stderr.String())
	}
}

// storeFiles returns the files of the embedded server that match a pattern, in order.
func (g *gateway) storeFiles(pattern string) []string {
	files, err := filepath.Glob(filepath.Join(g.dir, "data", "jetstream", "$G", "streams", pattern))
	if err != nil || len(files) == 0 {
		g.t.Fatalf("there is no %s: %v", pattern, err)
	}
	return files
}

func harm(t *testing.T, rnd *rand.Rand, file string) {
	data, err := os.ReadFile(file)
	ok(t, err)
	switch at := rnd.IntN(len(data)); rnd.IntN(3) {
	case 0:
		t.Logf("removing %s", file)
		ok(t, os.Remove(file))
	case 1:
		t.Logf("cutting %s at %d", file, at)
		ok(t, os.Truncate(file, int64(at)))
	default:
		t.Logf("changing byte %d of %s", at, file)
		data[at] ^= 1 << rnd.IntN(8)
		ok(t, os.WriteFile(file, data, 0o600))
	}
}

func TestDamageToTheStoreIsAnnouncedAndNoSequenceIsUsedAgain(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name  string
		stop  func(*gateway)
		files string
		which func(n int) int
		loses bool
	}{
		{"the newest file after kill -9", (*gateway).Kill, "yangbridge-*/msgs/*.blk", func(n int) int { return n - 1 }, true},
		{"the newest file after a stop", (*gateway).stopCleanly, "yangbridge-*/msgs/*.blk", func(n int) int { return n - 1 }, true},
		{"a middle file after kill -9", (*gateway).Kill, "yangbridge-*/msgs/*.blk", func(int) int { return 1 }, true},
		{"the bucket after kill -9", (*gateway).Kill, "KV_*/msgs/*.blk", func(int) int { return 0 }, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			run := history.Start(t)
			g := startGateway(t, fmt.Sprintf("subscriptions: [{id: 1, transport: grpc, receivers: [{name: a, address: %q}]}]", run.Receive("the receiver")))
			witness := run.Subscribe("the witness", g.target)
			p := run.Publish("before", g.target, history.Load{Batch: 10, Text: 20_000})
			testenv.Eventually(t, func() bool { return p.Acknowledged() > 450 }, g.Stderr.String) // so that there are three files
			p.Finish()
			run.CatchUp()
			last := witness.Position()
			c.stop(g)
			files := g.storeFiles(c.files)
			harm(t, run.Rand("damage"), files[c.which(len(files))])

			g.start()
			late := run.Subscribe("the latecomer", g.target)
			p = run.Publish("after", g.target, history.Load{Batch: 10, Text: 10})
			p.Advance()
			const stride = 1 << 16
			result := run.Finish(history.Rules{MayMiss: func(sequence uint64) bool { return c.loses && sequence <= last+stride }})
			if logged := len(g.Stderr.Lines("level=ERROR", "log=NETCONF")) > 0; logged != c.loses || (result.Missed > 0) != c.loses || late.Position() != slices.Max(slices.Collect(maps.Keys(result.Log))) {
				t.Errorf("%v; the gateway logged:\n%s", result, g.Stderr.String())
			}
		})
	}
}

func TestASecondProcessOnADataDirectoryIsRefusedUntilTheFirstIsDead(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "")
	config := filepath.Join(g.dir, "config.yaml")
	for _, args := range [][]string{{"serve", "--config", config}, {"backup", "--config", config, filepath.Join(g.dir, "archive")}} {
		if second := yangbridge(t, args...); second.Wait() != 1 || len(second.Stderr.Lines(filepath.Join(g.dir, "data"), "is in use by")) != 1 {
			t.Errorf("%s said:\n%s", args[0], second.Stderr.String())
		}
	}
	g.ticks(1, 1)
	g.Kill()
	g.start()
	if g.subscribe(fromStart()).next(); len(g.Stderr.Lines("part=store")) > 0 {
		t.Errorf("a kill has raised an alarm:\n%s", g.Stderr.String())
	}
}
