package auth

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"encoding/pem"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
)

func newSSHKey(t *testing.T) (ssh.Signer, ed25519.PrivateKey) {
	_, private, _ := ed25519.GenerateKey(nil)
	signer, err := ssh.NewSignerFromKey(private)
	if err != nil {
		t.Fatal(err)
	}
	return signer, private
}

func keyLine(key ssh.PublicKey) string { return string(ssh.MarshalAuthorizedKey(key)) }

func TestSSHKeysFollowTheUsers(t *testing.T) {
	f := newFixture(t)
	old, _ := newSSHKey(t)
	next, _ := newSSHKey(t)
	hashed := hash(t, "secret", 4) // whose account outlives a reload
	f.set(t, User{Name: "a", PasswordHash: hashed, SSHKeys: []string{strings.TrimSpace(keyLine(old.PublicKey())) + " a comment"}}, User{Name: "b"})
	if !f.HasSSHKey("a", old.PublicKey()) || f.HasSSHKey("b", old.PublicKey()) || f.HasSSHKey("c", old.PublicKey()) || !f.HasUsers() {
		t.Error("the key is not that of a alone")
	}
	f.set(t, User{Name: "a", PasswordHash: hashed, SSHKeys: []string{keyLine(next.PublicKey())}})
	if f.HasSSHKey("a", old.PublicKey()) || !f.HasSSHKey("a", next.PublicKey()) {
		t.Error("the key was not replaced")
	}
	if f.set(t); f.HasUsers() || f.HasSSHKey("a", next.PublicKey()) {
		t.Error("the user was not removed")
	}
}

func TestBadSSHKeys(t *testing.T) {
	signer, private := newSSHKey(t)
	good := keyLine(signer.PublicKey())
	block, _ := ssh.MarshalPrivateKey(private, "")
	short, _ := rsa.GenerateKey(rand.Reader, 1024)
	weak, _ := ssh.NewPublicKey(&short.PublicKey)
	certificate := &ssh.Certificate{Key: signer.PublicKey(), CertType: ssh.UserCert, ValidPrincipals: []string{"a"}}
	if err := certificate.SignCert(rand.Reader, signer); err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{
		"id_ed25519.pub":                  "is not a public key",
		string(pem.EncodeToMemory(block)): "is a private key",
		good + good:                       "has several lines",
		`from="192.0.2.1" ` + good:        "has options",
		keyLine(certificate):              "is a certificate",
		keyLine(weak):                     "is too weak",
	} {
		err := User{Name: "a", SSHKeys: []string{good, line}}.Check()
		if err == nil || !strings.HasPrefix(err.Error(), `key 2 in the ssh-keys of user "a" `+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
