//go:build unix

package main

import (
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/crypto/ssh/knownhosts"
	"golang.org/x/term"
	"google.golang.org/grpc"

	"github.com/yangbridge/yangbridge/internal/router"
	"github.com/yangbridge/yangbridge/internal/testenv"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

// terminal is a pseudo-terminal. Commands get tty.
type terminal struct {
	t             *testing.T
	keyboard, tty *os.File
	output        cliOutput
}

func openTerminal(t *testing.T) *terminal {
	t.Setenv("TERM", "xterm")
	t.Setenv("NO_COLOR", "1")
	keyboard, tty, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = keyboard.Close(), tty.Close() })
	m := &terminal{t: t, keyboard: keyboard, tty: tty}
	go func() { _, _ = io.Copy(&m.output, keyboard) }()
	return m
}

// start runs a command whose stderr is the terminal.
func (m *terminal) start(stdin io.Reader, stdout io.Writer, args ...string) *cliProcess {
	ctx, interrupt := context.WithCancel(context.Background())
	p := &cliProcess{t: m.t, args: args, stderr: &m.output, interrupt: interrupt, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.code = run(ctx, args, stdin, stdout, m.tty)
	}()
	m.t.Cleanup(func() { interrupt(); <-p.done })
	return p
}

// screen returns what is left to see once all that has been written is shown.
func (m *terminal) screen() string {
	_, _ = m.tty.WriteString("\x00")
	m.output.await(m.t, "\x00")
	var lines []string
	for line := range strings.SplitSeq(strings.TrimSuffix(m.output.String(), "\x00"), "\n") {
		var shown string
		for stroke := range strings.SplitSeq(line, "\r") {
			shown = stroke + shown[min(len(stroke), len(shown)):]
		}
		lines = append(lines, strings.TrimRight(shown, " "))
	}
	return strings.Join(lines, "\n")
}

func TestPublishShowsProgressBetweenItsMessages(t *testing.T) {
	m, g := openTerminal(t), startGateway(t, "", "")
	in, feed := io.Pipe()
	p := m.start(in, io.Discard, "publish", "--address", g.address, "-")
	_, _ = io.WriteString(feed, cliDoor("a", "1"))
	m.output.await(t, "\rpublishing: 1 event\r")
	_, _ = io.WriteString(feed, cliDoor("a@b", "2"))
	m.output.await(t, "(?s)stdin:2.*\rpublishing: 2 events\r")
	_ = feed.Close()
	p.exits(1)
	if s := m.screen(); !strings.HasPrefix(s, "stdin:2: device") || strings.Count(s, "\n") != 2 || strings.Contains(s, "publishing") {
		t.Errorf("the screen has\n%s", s)
	}
}

// stalledReplay sends two records of a replay, and then nothing.
type stalledReplay struct {
	pb.UnimplementedSubscribedNotificationsServer
}

func (stalledReplay) EstablishSubscription(_ *pb.EstablishSubscriptionRequest, s pb.SubscribedNotifications_EstablishSubscriptionServer) error {
	_ = s.Send(&pb.EstablishSubscriptionResponse{Response: &pb.EstablishSubscriptionResponse_Reply{Reply: &pb.EstablishSubscriptionReply{LastSequence: 200}}})
	_ = s.Send(&pb.EstablishSubscriptionResponse{Response: &pb.EstablishSubscriptionResponse_Notifications{
		Notifications: &pb.Notifications{Records: []*pb.Record{{Sequence: 100}, {Sequence: 150}}},
	}})
	<-s.Context().Done()
	return nil
}

func TestAReplayIntoAFileShowsProgress(t *testing.T) {
	m, server := openTerminal(t), grpc.NewServer()
	pb.RegisterSubscribedNotificationsServer(server, stalledReplay{})
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = server.Serve(l) }()
	defer server.Stop()
	file, err := os.Create(filepath.Join(t.TempDir(), "events"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()

	other := openTerminal(t)
	m.start(nil, file, "subscribe", "--address", l.Addr().String(), "--since", "1h")
	p := other.start(nil, other.tty, "subscribe", "--address", l.Addr().String(), "--since", "1h", "--format", "json")
	other.output.await(t, `"sequence":150`)
	m.output.await(t, `(?s)(\r\[=+ +\]  50% replaying: 2 records *\r.*){2}`)
	p.interrupt()
	if p.exits(0); strings.Contains(other.screen()+other.output.String()+cliRead(t, file.Name()), "replaying") {
		t.Errorf("progress is among the events:\n%s", &other.output)
	}
}

// slowDevice is a known host that gives no module until release is called.
func slowDevice(t *testing.T) (device *router.Router, release func()) {
	ownHome(t)
	released := make(chan struct{})
	device, err := router.Start(router.Config{Intercept: func(request string) string {
		if strings.Contains(request, "<get-schema") {
			<-released
		}
		return ""
	}})
	if err != nil {
		t.Fatal(err)
	}
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(func() { release(); _ = device.Close() })
	saveFile(t, ".ssh/known_hosts", knownhosts.Normalize(device.Address)+" "+device.HostKey+"\n")
	return device, release
}

// state returns the terminal's settings.
func (m *terminal) state() term.State {
	state, err := term.GetState(int(m.tty.Fd()))
	if err != nil {
		m.t.Fatal(err)
	}
	return *state
}

func TestProbeAsksForThePasswordAndShowsProgress(t *testing.T) {
	m := openTerminal(t)
	device, release := slowDevice(t)
	echoing := m.state()
	ask := func() *cliProcess {
		p := m.start(m.tty, m.tty, "probe", device.Username+"@"+device.Address)
		testenv.Eventually(t, func() bool { return m.state() != echoing }, m.output.String)
		return p
	}
	p := ask()
	_, _ = m.keyboard.WriteString(device.Password + "\n")
	m.output.await(t, `\r\[ +\]   0% YANG modules from 127\.0\.0\.1: 0 of \d+\r`)
	release()
	p.exits(0)
	s := m.screen()
	if !strings.HasPrefix(s, "Password for demo@"+device.Address+":\nDevice ") || !strings.Contains(s, "\n/demo-router:alarm\n") ||
		strings.Contains(s, "YANG modules from") || strings.Contains(m.output.String(), device.Password) {
		t.Errorf("the screen has\n%s", s)
	}

	p = ask()
	p.interrupt()
	if p.exits(1); m.state() != echoing {
		t.Error("an interrupt has left the echo off")
	}
	_, _ = m.keyboard.WriteString("\n") // ends the read that is left
}

func TestServeShowsModuleDownloadsBelowItsLog(t *testing.T) {
	m := openTerminal(t)
	device, release := slowDevice(t)
	t.Setenv("YANGBRIDGE_NETCONF_PASSWORD", device.Password)
	p := m.start(nil, m.tty, "serve", "--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0", "--netconf", device.Username+"@"+device.Address)
	m.output.await(t, `0% YANG modules from 127\.0\.0\.1: 0 of \d+\r`)
	release()
	p.interrupt()
	p.exits(0)
	for line := range strings.Lines(m.screen()) {
		if !strings.HasPrefix(line, "time=") || strings.Contains(line, "YANG modules from") {
			t.Errorf("the screen has %q", line)
		}
	}
}
