package main

import (
	"strings"
	"testing"
)

func cliPatch(edits string) string {
	return `{"device":"r1","eventTime":"2026-01-05T10:00:00Z","notification":{"ietf-yang-push:push-change-update":` +
		`{"id":1,"datastore-changes":{"yang-patch":{"patch-id":"1","edit":[` + edits + "]}}}}}\n"
}

func TestYANGPushIsShownAsData(t *testing.T) {
	t.Parallel()
	const (
		deleted = `{"edit-id":"1","operation":"delete","target":"/example-plant:fans/fan[name='a']"}`
		merged  = `{"edit-id":"2","operation":"merge","target":"/example-plant:fans/fan[name='b']/state","value":{"state":"on"}}`
		created = `{"edit-id":"3","operation":"create","target":"/example-plant:fans/fan[name='c']","value":{"fan":[{"name":"c"}]}}`
	)
	g := startGateway(t, "", "")
	g.pipe(strings.NewReader(cliPatch(deleted+","+merged+","+created)+cliPatch(merged)+cliPatch(deleted)), "publish", "-").exits(0)
	const head = "2026-01-05T10:00:00.000Z  r1  /example-plant:fans"
	g.run("subscribe", "--after-sequence", "0", "--count", "3", "--format", "text").prints(
		head + "  delete:fan[name=a] fan[name=b]/state=on fan[name=c]/name=c (untyped)\n" +
			head + "/fan[name=b]  state=on (untyped)\n" +
			head + "  delete:fan[name=a] (untyped)\n")

	byPosition := strings.Replace(deleted, "[name='a']", "=a%2F1", 1)
	p := cliStart(t, strings.NewReader(cliPatch(byPosition)), "convert", "--yang-path", cliEvents, "--to", "gnmi", "-").exits(0)
	cliEqual(t, p.stdout.String(), `{"timestamp":"1767607200000000000","prefix":{"target":"r1"},`+
		`"delete":[{"elem":[{"name":"example-plant:fans","key":{"device":"r1"}},{"name":"fan","key":{"name":"a/1"}}]}]}`+"\n")
}
