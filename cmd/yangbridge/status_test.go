package main

import (
	"fmt"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv/natscluster"
)

func TestStatusNamesTheGatewayOfACluster(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", fmt.Sprintf("store: {url: %q, name: east}", natscluster.Start(t, 1).URLs()[0]))
	cli(t, "subscribe", "--address", g.address, "--after-sequence", "0").stdout.await(t, "replay-completed")
	g.run("status").exits(0).stdout.await(t, `"gateway":"east"`)
	g.run("status", "--format", "text").exits(0).stdout.await(t, `OWNER +GATEWAY +STATE .*\n.* - +east +active `)
}
