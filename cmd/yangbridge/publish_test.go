package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
)

func TestPublishKeepsOrderAndDevices(t *testing.T) {
	t.Parallel()
	var events strings.Builder
	for i := range 3000 { // full batches, and then more single ones than may wait for answers
		device := "r0"
		if i >= 2400 {
			device = "r" + strconv.Itoa(i%3)
		}
		events.WriteString(cliDoor(device, strconv.Itoa(i)))
	}
	from, to := startGateway(t, "", ""), startGateway(t, "", "")
	p := from.run("publish", cliFile(t, "doors.jsonl", events.String())).exits(0)
	cliEqual(t, p.stdout.String()+p.stderr.String(), "stored 3000 events (sequences 1 to 3000), 0 duplicates, 0 untyped\n")

	printed := from.run("subscribe", "--after-sequence", "0", "--until", "now").exits(0).stdout.String()
	to.pipe(strings.NewReader(printed), "publish", "-").exits(0, "stored 3000 events", "2 state changes passed over")
	cliEqual(t, cliUnnumbered(to.records()), events.String())
}

func TestPublishPassesOverOnlyTheSubscriptionsOwnStateChanges(t *testing.T) {
	t.Parallel()
	const ofADevice = `<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><eventTime>2026-01-05T10:00:00Z</eventTime>` +
		`<replay-completed xmlns="urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications"><id>7</id></replay-completed></notification>`
	from, to := startGateway(t, "", ""), startGateway(t, "", "")
	from.pipe(strings.NewReader(ofADevice), "publish", "-").exits(0, "stored 1 event")
	printed := from.run("subscribe", "--after-sequence", "0", "--until", "now", "--format", "xml").exits(0).stdout.String()
	to.pipe(strings.NewReader(printed), "publish", "-").exits(0, "stored 1 event", "2 state changes passed over")
	cliEqual(t, to.records(), from.records())
}

func TestPublishNamesTheDevice(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "")
	g.pipe(strings.NewReader(cliDoor("r1", "a")), "publish", "--device", "r2", "-").exits(0, "1 event (sequence 1)")
	g.pipe(strings.NewReader(cliDoor("r@1", "b")+cliDoor("r1", "c")), "publish", "-").exits(1, "stdin:1: device: ", "stored 2 events")
	cliEqual(t, cliUnnumbered(g.records()), cliDoor("r2", "a")+cliDoor("local", "b")+cliDoor("r1", "c"))
}

func TestPublishWithAProducerStoresNothingTwice(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "")
	events := cliDoor("r1", "a") + cliDoor("r2", "b")
	publish := func(producer, summary string) {
		t.Helper()
		g.pipe(strings.NewReader(events), "publish", "--producer", producer, "-").exits(0, summary)
	}
	publish("p", "stored 2 events (sequences 1 to 2), 0 duplicates")
	publish("p", "stored 0 events, 2 duplicates")
	events += cliDoor("r2", "c")
	publish("p", "stored 1 event (sequence 3), 2 duplicates")
	cliEqual(t, cliUnnumbered(g.records()), events)
	publish("q", "stored 3 events")
}

func TestPublishFromAPipeThatStaysOpen(t *testing.T) {
	t.Parallel()
	// start returns a publish that has delivered one event, and waits for more input.
	start := func(t *testing.T) (*cliGateway, *cliProcess, io.Closer) {
		t.Parallel()
		g := startGateway(t, "", "")
		r, w := io.Pipe()
		t.Cleanup(func() { _ = w.Close() })
		p := g.pipe(r, "publish", "-")
		fmt.Fprint(w, cliDoor("r1", "a"))
		cliEqual(t, cliSequences(g.run("subscribe", "--after-sequence", "0", "--count", "1").exits(0).stdout.String()), "1")
		return g, p, w
	}
	t.Run("closed", func(t *testing.T) {
		_, p, w := start(t)
		_ = w.Close()
		p.exits(0, "stored 1 event")
	})
	t.Run("interrupted", func(t *testing.T) {
		_, p, _ := start(t)
		p.interrupt()
		p.exits(1, "interrupted", "stored 1 event")
	})
	t.Run("gateway stopped", func(t *testing.T) {
		g, p, _ := start(t)
		g.stop()
		p.exits(1, "lost the connection", "stored 1 event")
	})
}

func TestPublishRefusals(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "")
	g.run("publish", cliSample("events.xml"), cliSample("missing.xml")).exits(1, "cannot read", "missing.xml")
	g.run("publish", cliSample("events.xml"), cliEvents).exits(1, "it is a folder")
	g.run("publish", "--stream", "windows", cliSample("events.xml")).exits(1, "stream-unavailable", "windows")
	g.run("publish", "-").exits(0, "stdin holds no messages", "stored 0 events")
	cliEqual(t, g.records(), "")
}

func TestPublishSaysWhereItStopped(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", `
users: [{name: app, password: secret, groups: [apps]}]
access:
  rule-lists:
    - {name: apps, groups: [apps], rules: [{name: own, device: r1, access-operations: "*", action: permit}]}`)
	login := []string{"--username", "app", "--password", "secret"}
	events := cliDoor("r1", "a") + cliDoor("r1", "b") + cliDoor("r2", "c") + cliDoor("r1", "d")
	g.pipe(strings.NewReader(events), "publish", append(login, "-")...).
		exits(1, "access-denied", "stored 2 events", "nothing is acknowledged from stdin:3 on")
	cliEqual(t, cliSequences(g.records(login...)), "1 2")
}

func TestPublishToAGatewayWithALowerLimit(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "limits: {event: {max-size: 64KiB}}")
	events := cliDoor("r1", "a") + cliDoor("r1", strings.Repeat("x", 100<<10)) + cliDoor("r1", strings.Repeat("x", 2<<20)) + cliDoor("r1", "d")
	g.pipe(strings.NewReader(events), "publish", "-").
		exits(1, "stdin:2: ", "stored as yangbridge:undecodable-event", "stdin:3: ", "past the gateway's limit", "2 bad messages; stored 3 events")
	cliEqual(t, cliUnnumbered(g.records("--xpath", "/door-opened")), cliDoor("r1", "a")+cliDoor("r1", "d"))
}
