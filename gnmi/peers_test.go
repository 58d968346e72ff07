package gnmi_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

// eventTime is 1767607200 seconds after 1970.
var eventTime = time.Date(2026, time.January, 5, 10, 0, 0, 0, time.UTC)

// collector is a real client that runs until the test ends.
type collector struct {
	*bench
	process *testenv.Process
}

func (b *bench) start(program string, args ...string) *collector {
	return &collector{b, testenv.Start(b, program, args...)}
}

// example returns a copy of an example file for the bench's address, with further replacements.
func (b *bench) example(name string, replacements ...string) string {
	text := string(must(os.ReadFile(filepath.Join(testenv.Root(b), "examples", name))))
	for pair := range slices.Chunk(append(replacements, "127.0.0.1:9339", b.address), 2) {
		if !strings.Contains(text, pair[0]) {
			b.Fatalf("%s lacks %s", name, pair[0])
		}
		text = strings.ReplaceAll(text, pair[0], pair[1])
	}
	file := filepath.Join(b.TempDir(), name)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		b.Fatal(err)
	}
	return file
}

func (c *collector) output() string { return c.process.Stdout.String() + c.process.Stderr.String() }

func (c *collector) subscribed() *collector {
	c.Helper()
	testenv.Eventually(c, func() bool { return c.engine.Stats().Subscriptions > 0 },
		func() string { return "a subscription:\n" + c.output() + c.log.String() })
	return c
}

// line waits for a line of output that has all the words.
func (c *collector) line(words ...string) {
	c.Helper()
	c.process.Await(&c.process.Stdout, 1, words...)
}

// array is line for gnmic's event format, which is indented JSON arrays. White space does not count.
func (c *collector) array(words ...string) {
	c.Helper()
	hasAll := func(array string) bool {
		return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(array, word) })
	}
	testenv.Eventually(c, func() bool {
		return slices.ContainsFunc(strings.Split(strings.Join(strings.Fields(c.process.Stdout.String()), ""), "]["), hasAll)
	}, func() string { return strings.Join(words, " and ") + " in\n" + c.output() })
}

func (c *collector) lacks(words ...string) {
	c.Helper()
	for _, word := range words {
		if strings.Contains(c.output(), word) {
			c.Errorf("the client wrote %q:\n%.8000s", word, c.output())
		}
	}
}

func (c *collector) kill() {
	if err := c.engine.Kill("", c.engine.Subscriptions()[0].ID); err != nil {
		c.Fatal(err)
	}
}

func peerBench(t *testing.T) *bench {
	t.Parallel()
	return newBench(t, setup{loopback: true})
}

const poweredDown = `{"lab:link-down":{"name":"eth0","errors":3,"power":"-2.5","planned":true}}`

func TestTelegraf(t *testing.T) {
	program, b := testenv.Program(t, "telegraf"), peerBench(t)
	c := b.start(program, "--config", b.example("telegraf.conf")).subscribed()
	b.publishAt(eventTime, "r1", poweredDown, poweredDown)
	b.publishAt(eventTime, "r2", poweredDown, ping, flap, change, `<odd xmlns="urn:x"><n>1</n></odd>`)

	c.line("events,device=r1,path=lab:/link-down,", `name="eth0"`, "errors=3i", "power=-2.5", "planned=true", "_meta/sequence=1i", " 1767607200000000000")
	c.line("events,device=r1,", "_meta/sequence=2i", " 1767607200000000001")
	c.line("events,device=r2,", "_meta/sequence=3i", " 1767607200000000000")
	c.line("events,device=r2,path=lab:/ping,", `_meta/device="r2"`)
	c.line("events,device=r2,name=a/b],path=lab:/ports/port/flap,slot=1,", "count=2i")
	c.line("path=lab:/change", "ports/1=830", `edit/1/target="/b"`, "by/server=true", `content/m:a/b="1"`)
	c.line("path=x:/odd", `n="1"`, "_meta/untyped=true")
	c.line("gateway_streams,name=counters,", "last_sequence=")
	for i := range 12 { // Telegraf picks at random among the names that fit equally well
		b.publish("r3", full(1, fmt.Sprintf(`"new:box":{"n":"v%d"}`, i)))
	}
	c.line("events,device=r3,", `n="v11"`)
	c.lacks(" E! ", "empty metric-name", "\nsubscription_")
}

func TestTelegrafOnOneNotificationOfAnotherStream(t *testing.T) {
	program, b := testenv.Program(t, "telegraf"), peerBench(t)
	config := b.example("telegraf.conf", `target = "*"`, `target = "r1@counters"`, `path = "/"`, `path = "/lab:link-down"`)
	c := b.start(program, "--config", config).subscribed()
	b.publish("r1", `{"lab:link-down":{"name":"other-stream"}}`)
	b.publish("r2@counters", `{"lab:link-down":{"name":"other-device"}}`)
	b.publish("r1@counters", ping, linkDown, `{"lab:link-down":{"name":"`+strings.Repeat("x", 4*mib)+`end"}}`)

	c.line("events,path=lab:/link-down,", `name="eth0"`, "errors=3i", `_meta/device="r1"`)
	c.line("events,_text=4194304,", `name="end"`)
	c.kill()
	c.line("subscription_terminated,path=ietf-subscribed-notifications:/subscription-terminated,", `reason="ietf-subscribed-notifications:no-such-subscription"`)
	c.lacks("other-stream", "other-device", "ping", "empty metric-name")
}

func TestGNMICLI(t *testing.T) {
	program, b := testenv.Program(t, "gnmi_cli"), peerBench(t)
	c := b.start(program, "-address", b.address, "-insecure", "-display_type", "single", "-proto",
		`subscribe: {prefix: {target: "*"} encoding: PROTO subscription: {path: {elem: {name: "lab:link-down"}}}}`).subscribed()
	b.publish("r1", poweredDown)
	c.line("r1/lab:link-down/r1/errors, 3")
	c.line("r1/lab:link-down/r1/power, -2.5")

	b.start(program, "-address", b.address, "-insecure", "-capabilities").line("name:", `"lab"`)
	b.start(program, "-address", b.address, "-insecure", "-target", "*", "-query", "/streams", "-display_type", "single").line("streams/stream/counters/name, ", " counters")
}

func TestGnmic(t *testing.T) {
	program, b := testenv.OptionalProgram(t, "gnmic"), peerBench(t)
	c := b.start(program, "--config", b.example("gnmic.yaml"), "subscribe").subscribed()
	b.publishAt(eventTime, "r1", poweredDown, poweredDown)
	b.publishAt(eventTime, "r2", change, `{"x:odd":{"n":null,"m":1}}`)

	c.array(`"timestamp":1767607200000000000`, `"link-down_device":"r1"`, `"target":"r1"`, `/errors":3`, `/power":-2.5`, `/planned":true`, `/_meta/sequence":1`)
	c.array(`"timestamp":1767607200000000001`, `"target":"r1"`, `/_meta/sequence":2`)
	c.array(`"target":"r2"`, `"/lab:change/ports":[22,830]`)
	c.array(`"target":"r2"`, `"/x:odd/m":1`, `"/x:odd/n":"null"`, `/_meta/untyped":true`)
	c.kill()
	c.array(`subscription-terminated/reason":"ietf-subscribed-notifications:no-such-subscription"`)
}

func TestGnmicHistoryAndGet(t *testing.T) {
	program, b := testenv.OptionalProgram(t, "gnmic"), peerBench(t)
	gnmic := func(args string) *collector {
		return b.start(program, strings.Fields("--address "+b.address+" --insecure --format flat "+args)...)
	}
	b.publishAt(time.Now().Add(-2*time.Hour), "r1@counters", `{"lab:link-down":{"name":"too-early"}}`)
	b.publish("r1@counters", `{"lab:link-down":{"name":"replayed"}}`)

	start := time.Now().Add(-time.Hour).Format(time.RFC3339)
	c := gnmic("subscribe --target r1@counters --path /link-down --history-start " + start + " --history-end 2262-01-01T00:00:00Z").subscribed()
	b.publish("r1@counters", `{"lab:link-down":{"name":"live"}}`)
	c.line("link-down/name: replayed")
	c.line("replay-completed/id")
	c.line("link-down/name: live")
	c.lacks("too-early")

	gnmic("get --path /streams/stream[name=counters]").line("streams/stream[name=counters]/", "last-sequence: 3")
	gnmic("get --path /subscriptions --type state --encoding proto").line("/state: active")
}

func TestGnmicGetsAndSamplesDeviceState(t *testing.T) {
	program := testenv.OptionalProgram(t, "gnmic")
	t.Parallel()
	b := newBench(t, setup{loopback: true, adjust: withNet})
	gnmic := func(args string) *collector {
		return b.start(program, strings.Fields("--address "+b.address+" --insecure --format flat "+args)...)
	}
	b.publish("r1", ifs(1, `{"name":"eth0","mtu":1500,"stats":{"in":"7"}}`))

	gnmic("get --target r1 --path /ifs/if[name=eth0]").line("ifs/if[name=eth0]/stats/in: 7")
	shallow := gnmic("get --target * --path /ifs/if --depth 1 --encoding proto")
	shallow.line("ifs[device=r1]/if[name=eth0]/mtu: 1500")
	shallow.lacks("stats")

	c := gnmic("subscribe --target r1 --path /ifs/if/stats --stream-mode sample --sample-interval 1s")
	c.process.Await(&c.process.Stdout, 2, "ifs/if[name=eth0]/stats/in: 7")
	b.publish("r1", ifs(1, `{"name":"eth0","stats":{"in":"8"}}`))
	c.line("ifs/if[name=eth0]/stats/in: 8")
}
