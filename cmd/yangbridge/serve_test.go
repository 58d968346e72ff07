package main

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/yangbridge/yangbridge/internal/probe"
	"github.com/yangbridge/yangbridge/internal/router"
)

func TestServeWithNoFile(t *testing.T) {
	ownHome(t)
	device := startDevice(t)
	saveFile(t, ".ssh/known_hosts", knownhosts.Normalize(device.Address)+" "+device.HostKey+"\n")
	t.Setenv(probe.PasswordVariable, device.Password)
	serve := cli(t, "serve", "--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0", "--netconf", device.Username+"@"+device.Address)
	address := serve.stderr.await(t, `msg=listening grpc=(127\.0\.0\.1:\d+) http=127\.0\.0\.1:\d+\n`)[1]

	subscriber := cli(t, "subscribe", "--address", address, "--after-sequence", "0", "--format", "json")
	subscriber.stdout.await(t, `"device":"127\.0\.0\.1"`) // the source says that it is connected
	device.Raise(`<alarm xmlns="` + router.Namespace + `"><resource>fan-1</resource></alarm>`)
	subscriber.stdout.await(t, `"device":"127\.0\.0\.1".*"demo-router:alarm":\{"resource":"fan-1"\}`)

	cli(t, "serve", "--listen", address, "--data-dir", "other").exits(1, address+": the port is in use", "--listen")
	serve.interrupt()
	serve.prints("")
	subscriber.exits(1, "shutting down")
	if _, err := os.Stat("data"); err != nil || strings.Contains(serve.stderr.String(), device.Password) {
		t.Errorf("got %v, and the log:\n%s", err, serve.stderr)
	}
}

func TestServeLogsAsJSON(t *testing.T) {
	ownHome(t)
	file := saveFile(t, "etc/c.yaml", "log: {format: json}\ngrpc: &l {listen: '127.0.0.1:0'}\nhttp: *l\n")
	serve := cli(t, "serve", "--config", file)
	serve.stderr.await(t, `"msg":"listening","grpc":"127\.0\.0\.1:\d+"`)
	serve.interrupt()
	serve.prints("")
	if _, err := os.Stat("etc/data"); err != nil {
		t.Error(err)
	}
}

func TestServeRefusesFlags(t *testing.T) {
	ownHome(t)
	cli(t, "serve", "--listen", "0.0.0.0:0").exits(1, "--listen: 0.0.0.0:0 reaches beyond loopback without TLS or authentication", "--insecure")
	cli(t, "serve", "--netconf", "r1").exits(1, "--netconf: write user@host")
	cli(t, "serve", "--key-file", "id").exits(2, "--netconf")
	cli(t, "serve", "--data-dir", "").exits(2, "--data-dir is empty")
	if entries, _ := os.ReadDir("."); len(entries) > 0 {
		t.Errorf("a refused start has made %v", entries)
	}
}
