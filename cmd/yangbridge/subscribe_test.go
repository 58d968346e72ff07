package main

import (
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/yangbridge/yangbridge/internal/testenv"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

// subscription waits until the gateway has one subscription, and returns its id.
func (g *cliGateway) subscription(flags ...string) string {
	g.t.Helper()
	var ids [][]string
	testenv.Eventually(g.t, func() bool {
		ids = regexp.MustCompile(`"id":(\d+)`).FindAllStringSubmatch(g.run("status", flags...).exits(0).stdout.String(), -1)
		return len(ids) == 1
	}, func() string { return "one subscription" })
	return ids[0][1]
}

func TestSubscribeSelects(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "streams: [{name: doors}]\nfilters: [{name: fans, xpath: '/example-plant:fans'}]")
	g.run("publish", cliSample("events.jsonl")).exits(0)
	g.pipe(strings.NewReader(cliDoor("hall-b", "south")), "publish", "--stream", "doors", "-").exits(0)

	cliEqual(t, cliUnnumbered(g.records()), cliRead(t, cliSample("events.jsonl"))+cliDoor("hall-b", "south"))
	for _, c := range []struct{ flag, value, want string }{
		{"--stream", "doors", "4"},
		{"--device", "hall-b", "3 4"},
		{"--xpath", "/example-plant:overheated[celsius > 40]", "2"},
		{"--subtree", cliSample("filter.xml"), "2"},
		{"--subtree", cliFile(t, "filter.json", cliUTF16(`{"example-plant:door-opened":{"door":"Entrée nord"}}`, false)), "3"},
		{"--filter", "fans", "1"},
		{"--after-sequence", "2", "3 4"},
		{"--until", "2026-01-05 11:05:00+01:00", "1 2 4"},
		{"--count", "2", "1 2"}, // within the response that holds all four
	} {
		if got := cliSequences(g.records(c.flag, c.value)); got != c.want {
			t.Errorf("%s %s gave the records %q, want %q", c.flag, c.value, got, c.want)
		}
	}

	p := g.run("subscribe", "--since", "2026-01-05T10:01:00Z", "--until", "now").exits(0, "the replay start is revised")
	cliEqual(t, cliSequences(p.stdout.String()), "2 3")
	p.stdout.await(t, `\n\{"eventTime":"[^"]+","notification":\{"ietf-subscribed-notifications:replay-completed":\{"id":\d+\}\}\}\n.*:subscription-completed".*\n$`)

	g.pipe(strings.NewReader(`{"example-plant:door-opened":{}}`), "publish", "-").exits(0)
	cliEqual(t, cliSequences(g.run("subscribe", "--since", "10m", "--count", "1").exits(0).stdout.String()), "5")

	g.run("subscribe", "--stream", "windows").exits(1, "stream-unavailable", "windows")
	g.run("subscribe", "--filter", "windows").exits(1, "filter-unavailable")
	g.run("subscribe", "--xpath", "/a[b=]").exits(1, "filter-unsupported", "\n  hint: ")
	g.run("subscribe", "--subtree", cliFile(t, "empty.xml", "\n")).exits(1, "empty.xml is empty")
	g.run("subscribe", "--after-sequence", "99").exits(1, "ends at 5")
}

func TestSubscribeFormats(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "")
	hostile := `a\n\t\u009b2J\u202e\u007f`
	events := cliDoor("r 1", hostile) + `{"eventTime":"2026-01-05T10:00:00Z","notification":{"m:e":{"\u001bk":"\u001b[2J","l":["\u0007\u0085"]}}}`
	g.pipe(strings.NewReader(events), "publish", "-").exits(0)
	out := map[string][]string{}
	for _, format := range []string{"text", "json", "xml"} {
		all := g.run("subscribe", "--after-sequence", "0", "--until", "now", "--format", format).exits(0).stdout.String()
		if out[format] = strings.Split(all, "\n"); len(out[format]) != 5 {
			t.Fatalf("%s: want two records and two state changes, one a line:\n%s", format, all)
		}
		if strings.ContainsAny(all, "\x1b\a\x7f\u009b\u0085") || format != "json" && strings.Contains(all, "\u202e") {
			t.Errorf("%s has a raw control character: %q", format, all)
		}
	}
	cliEqual(t, out["text"][0], `2026-01-05T10:00:00.000Z  "r 1"  /example-plant:door-opened  door="a\n\t\u009b2J\u202e\x7f"`)
	cliEqual(t, out["text"][1], `2026-01-05T10:00:00.000Z  local  /m:e  "\x1bk"="\x1b[2J" l=["\u0007\u0085"] (untyped)`)
	for format, pattern := range map[string]string{
		"text": `^\S+Z  -  /ietf-subscribed-notifications:replay-completed  id=\d+$`,
		"xml":  `^<notification .*</eventTime><replay-completed xmlns="urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications"><id>\d+</id>`,
	} {
		if !regexp.MustCompile(pattern).MatchString(out[format][2]) {
			t.Errorf("%s state change: %s", format, out[format][2])
		}
	}
	if !json.Valid([]byte(out["json"][1])) || !strings.HasSuffix(out["json"][1], `"untyped":true}`) {
		t.Errorf("json: %s", out["json"][1])
	}
	viaXML := cliStart(t, strings.NewReader(out["xml"][0]), "convert", "--yang-path", cliEvents, "-").exits(0).stdout.String()
	cliEqual(t, viaXML, strings.Replace(out["json"][0], `"sequence":1,"device":"r 1",`, "", 1)+"\n")
}

func TestSubscribeEnds(t *testing.T) {
	t.Parallel()
	publish := func(g *cliGateway) { g.pipe(strings.NewReader(cliDoor("r1", "a")), "publish", "-").exits(0) }
	// live returns a subscriber that has printed record 2 as it came, with nothing after it.
	live := func(t *testing.T, flags ...string) (*cliGateway, *cliProcess, string) {
		t.Parallel()
		g := startGateway(t, "", "")
		publish(g)
		p := g.run("subscribe", flags...)
		id := g.subscription()
		publish(g)
		p.stdout.await(t, `"sequence":2`)
		return g, p, id
	}
	t.Run("interrupted", func(t *testing.T) {
		_, p, _ := live(t)
		p.interrupt()
		cliEqual(t, cliUnnumbered(p.exits(0).stdout.String())+p.stderr.String(), cliDoor("r1", "a"))
	})
	t.Run("killed", func(t *testing.T) {
		g, p, id := live(t)
		g.run("kill", id).exits(0, "killed subscription "+id)
		p.exits(1, "terminated (no-such-subscription)", "with --after-sequence 2\n")
		p.stdout.await(t, `subscription-terminated":\{"id":`+id)
		g.run("kill", id).exits(1, "no-such-subscription")
	})
	t.Run("deleted", func(t *testing.T) {
		g, p, id := live(t, "--until", "1h")
		conn, err := grpc.NewClient(g.address, grpc.WithTransportCredentials(insecure.NewCredentials()))
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = conn.Close() }()
		request := &pb.DeleteSubscriptionRequest{}
		if err := json.Unmarshal([]byte(id), &request.Id); err != nil {
			t.Fatal(err)
		}
		if _, err := pb.NewSubscribedNotificationsClient(conn).DeleteSubscription(t.Context(), request); err != nil {
			t.Fatal(err)
		}
		p.exits(1, "was deleted", "--after-sequence 2\n")
	})
	t.Run("gateway stopped", func(t *testing.T) {
		g, p, _ := live(t, "--since", "2026-01-01T00:00:00Z")
		g.stop()
		p.exits(1, "--after-sequence 2 in place of --since")
	})
	t.Run("connection cut", func(t *testing.T) {
		t.Parallel()
		g := startGateway(t, "", "")
		address, cut := cliRelay(t, g.address)
		p := cli(t, "subscribe", "--address", address)
		g.subscription()
		publish(g)
		p.stdout.await(t, `"sequence":1`)
		cut()
		p.exits(1, "lost the connection to "+address, "--after-sequence 1\n")
	})
	t.Run("before the first record", func(t *testing.T) {
		t.Parallel()
		g := startGateway(t, "", "")
		publish(g)
		p := g.run("subscribe")
		g.run("kill", g.subscription()).exits(0)
		p.exits(1, "--after-sequence 1\n")
	})
	t.Run("at a stop time to come", func(t *testing.T) {
		t.Parallel()
		g := startGateway(t, "", "")
		g.run("subscribe", "--after-sequence", "0", "--until", "200ms").exits(0).stdout.await(t, "subscription-completed")
	})
	t.Run("output fails", func(t *testing.T) {
		t.Parallel()
		g := startGateway(t, "", "")
		publish(g)
		for cause, want := range map[error]int{io.ErrClosedPipe: 0, errors.New("disk full"): 1} {
			r, w := io.Pipe()
			_ = r.CloseWithError(cause)
			stderr := new(cliOutput)
			code := run(t.Context(), []string{"subscribe", "--address", g.address, "--after-sequence", "0"}, nil, w, stderr)
			if code != want || strings.Contains(stderr.String(), cause.Error()) != (want == 1) {
				t.Errorf("%v: exit %d, stderr %q", cause, code, stderr)
			}
		}
	})
}

func TestSubscribeTakesAnEventThatEncodingGrowsPastTheLimit(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "limits: {event: {max-size: 1MiB}}")
	const size = 1000 << 10 // five times that as XML, and so past gRPC's default too
	g.pipe(strings.NewReader(cliDoor("r1", strings.Repeat("&", size))), "publish", "-").exits(0)
	out := g.run("subscribe", "--after-sequence", "0", "--count", "1", "--format", "xml").exits(0).stdout.String()
	if got := strings.Count(out, "&amp;"); got != size {
		t.Errorf("the event has %d of its %d characters", got, size)
	}
}

func TestStatus(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "streams: [{name: own, description: Kept apart, exclude-from-netconf: true}]\nfilters: [{name: fans, xpath: '/example-plant:fans'}]")
	g.run("status", "--format", "text").exits(0).stdout.await(t, "\nSubscriptions: none\n$")
	g.run("status").exits(0).stdout.await(t, `"subscriptions":\[\]\}\n$`)

	g.run("publish", cliSample("events.jsonl")).exits(0)
	g.run("subscribe", "--after-sequence", "0", "--filter", "fans", "--device", "hall-a", "--dscp", "10").stdout.await(t, "replay-completed")
	tables := g.run("status", "--format", "text").exits(0).stdout
	for _, row := range []string{
		`NETCONF +1-3 +\S+Z `, `own +- +\S+Z +Kept apart\n`, `fans +config file +/example-plant:fans\n`,
		`ID +STREAM +DEVICE +RECEIVER +OWNER +STATE +SENT +EXCLUDED +LAG +FILTER\n\d+ +NETCONF +hall-a +\S.* active +1 +2 +0 +fans\n`,
	} {
		tables.await(t, "\n"+row)
	}
	object := g.run("status").exits(0).stdout
	for _, part := range []string{
		`"first-sequence":1,"last-sequence":3`,
		`"filters":[{"name":"fans","stream-xpath-filter":"/example-plant:fans",`, `"from-file":true}]`,
		`"stream":"NETCONF","device":"hall-a","stream-filter-name":"fans","after-sequence":0,"encoding":"encode-json","dscp":10`,
		`"state":"active","sent-event-records":1,"excluded-event-records":2,"sequence":3,"lag":0`,
	} {
		object.await(t, regexp.QuoteMeta(part))
	}
}
