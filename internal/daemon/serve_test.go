//go:build unix

package daemon

import (
	"context"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/yangbridge/yangbridge/internal/daemon/config"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

func TestSIGHUP(t *testing.T) {
	r := newRig(t)
	// The flag overrides this address, which the gateway would refuse.
	const base = "grpc: {listen: '0.0.0.0:0'}\nhttp: {listen: '127.0.0.1:0'}\n"
	r.save(base + "filters: [{name: f, xpath: '/m:a'}]")
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		done <- Serve(ctx, func() (*config.Config, error) { return config.Flags{Listen: "127.0.0.1:0"}.Load(r.file) }, &r.logs)
	}()
	defer func() {
		stop()
		if err := <-done; err != nil {
			t.Error(err)
		}
	}()
	hangUp := func(text string) {
		r.save(text)
		if err := syscall.Kill(os.Getpid(), syscall.SIGHUP); err != nil {
			t.Fatal(err)
		}
	}
	r.wantLog("msg=listening")
	c := dial(t, regexp.MustCompile(`grpc=(\S+)`).FindStringSubmatch(r.logs.String())[1], nil)
	sub := c.subscribe(&pb.Terms{StreamFilter: &pb.Terms_StreamFilterName{StreamFilterName: "f"}})

	hangUp(base + "log: {level: debug}\nfilters: [{name: f, xpath: '/m:b'}]\nusers: [{name: a, pasword: hunter2}]")
	r.wantLog("the old one stays in force")
	r.wantLog("c.yaml:5: users[0].pasword: unknown key")
	c.publish("a")
	sub.want("m:a")
	if log := r.logs.String(); strings.Contains(log, "level=DEBUG") || strings.Contains(log, "hunter2") {
		t.Error("the log has debug lines or the password")
	}

	hangUp(base + "log: {level: debug}\nfilters: [{name: f, xpath: '/m:b'}]")
	sub.want("subscription_modified")
	eventually(t, "a debug line", func() bool { return c.call() == nil && strings.Contains(r.logs.String(), "level=DEBUG") })
}
