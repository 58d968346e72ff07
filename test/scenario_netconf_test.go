package test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
)

// netconfWire is a session of RFC 6241 over SSH. It has the framing of base:1.0, in which a text that is
// not escaped can end a message.
type netconfWire struct {
	in      *bufio.Reader
	out     io.Writer
	waiting []*tree
}

const endOfMessage = "]]>]]>"

func dialNETCONF(t *testing.T, g *bridge, user, password string) (client, error) {
	w, err := openNETCONF(t, g, user, password)
	return yangClient{w}, err
}

func openNETCONF(t *testing.T, g *bridge, user, password string) (*netconfWire, error) {
	key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(g.hostKey()))
	ok(t, err)
	socket, err := net.Dial("tcp", g.netconf)
	ok(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	deadline, _ := patient(t).Deadline()
	ok(t, socket.SetDeadline(deadline))
	conn, channels, requests, err := ssh.NewClientConn(socket, g.netconf, &ssh.ClientConfig{
		User: user, Auth: []ssh.AuthMethod{ssh.Password(password)}, HostKeyCallback: ssh.FixedHostKey(key),
	})
	if err != nil && strings.Contains(err.Error(), "unable to authenticate") {
		return nil, errLogin
	}
	ok(t, err)
	session, err := ssh.NewClient(conn, channels, requests).NewSession()
	ok(t, err)
	in, err := session.StdoutPipe()
	ok(t, err)
	w := &netconfWire{in: bufio.NewReader(in)}
	w.out, err = session.StdinPipe()
	ok(t, err)
	ok(t, session.RequestSubsystem("netconf"))
	hello := branch(nc+":hello", branch("capabilities", textLeaf("capability", "urn:ietf:params:netconf:base:1.0")))
	_, err = io.WriteString(w.out, hello.xml()+endOfMessage)
	ok(t, err)
	_, err = w.read()
	return w, err
}

func (w *netconfWire) read() (*tree, error) {
	var text strings.Builder
	for !strings.HasSuffix(text.String(), endOfMessage) {
		part, err := w.in.ReadString('>')
		if err != nil {
			return nil, err
		}
		text.WriteString(part)
	}
	return parseTree(strings.TrimSuffix(text.String(), endOfMessage))
}

func (w *netconfWire) rpc(input *tree) (*tree, error) { return w.exchange(input.xml()) }

func (w *netconfWire) exchange(operation string) (*tree, error) {
	if _, err := fmt.Fprintf(w.out, `<rpc message-id="1" xmlns=%q>%s</rpc>%s`, namespaceOf(nc), operation, endOfMessage); err != nil {
		return nil, err
	}
	for {
		m, err := w.read()
		if err != nil || m.name == "rpc-reply" {
			return m, err
		}
		w.waiting = append(w.waiting, m)
	}
}

func (w *netconfWire) action(id uint32, receiver string) (*tree, error) {
	path := branch(sn+":subscriptions", branch("subscription", numberLeaf("id", id),
		branch("receivers", branch("receiver", textLeaf("name", receiver), branch("reset")))))
	return w.exchange(`<action xmlns="urn:ietf:params:xml:ns:yang:1">` + path.xml() + "</action>")
}

func (w *netconfWire) get(top string) (*tree, error) {
	return w.rpc(branch("get", branch("filter", branch(sn+":"+top))))
}

func (w *netconfWire) edit(top string, entry *tree, remove bool) (*tree, error) {
	if entry.annotations = map[string]string{nc + ":operation": "replace"}; remove {
		entry.annotations[nc+":operation"] = "delete"
	}
	return w.rpc(branch("edit-config", branch("target", branch("running")), branch("config", branch(sn+":"+top, entry))))
}

func (*netconfWire) listen(*tree) error { return nil }

func (w *netconfWire) notification() (*tree, error) {
	if len(w.waiting) == 0 {
		return w.read()
	}
	m := w.waiting[0]
	w.waiting = w.waiting[1:]
	return m, nil
}
