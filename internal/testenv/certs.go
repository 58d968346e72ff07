package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// CA is a certificate authority that lasts for one test.
type CA struct {
	// File holds its certificate as PEM.
	File string
	Pool *x509.CertPool

	t    testing.TB
	self KeyPair
}

// KeyPair is a certificate and its key, in memory and as PEM files.
type KeyPair struct {
	CertFile, KeyFile string
	TLS               tls.Certificate
}

// NewCA makes an authority.
func NewCA(t testing.TB) *CA {
	t.Helper()
	ca := &CA{t: t, Pool: x509.NewCertPool()}
	ca.self = ca.Issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test CA " + rand.Text()},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	ca.File = ca.self.CertFile
	ca.Pool.AddCert(ca.self.TLS.Leaf)
	return ca
}

// Server issues a certificate for localhost, 127.0.0.1 and ::1.
func (ca *CA) Server() KeyPair {
	ca.t.Helper()
	return ca.Issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, DNSNames: []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		KeyUsage:    x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})
}

// Client issues a client certificate with a common name.
func (ca *CA) Client(name string) KeyPair {
	ca.t.Helper()
	return ca.Issue(&x509.Certificate{
		Subject:  pkix.Name{CommonName: name},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
}

// ClientConfig returns the TLS settings of a client that trusts the authority and presents the
// given certificates.
func (ca *CA) ClientConfig(pairs ...KeyPair) *tls.Config {
	config := &tls.Config{RootCAs: ca.Pool, MinVersion: tls.VersionTLS12}
	for _, pair := range pairs {
		config.Certificates = append(config.Certificates, pair.TLS)
	}
	return config
}

// Issue signs a template for a new key. Unless the template has a NotAfter, it is valid for a day.
func (ca *CA) Issue(template *x509.Certificate) KeyPair {
	ca.t.Helper()
	check := func(err error) {
		ca.t.Helper()
		if err != nil {
			ca.t.Fatal(err)
		}
	}
	if template.NotAfter.IsZero() {
		template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	parent, signer := ca.self.TLS.Leaf, ca.self.TLS.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, parent, &key.PublicKey, signer)
	check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(err)

	dir := ca.t.TempDir()
	pair := KeyPair{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	check(os.WriteFile(pair.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	check(os.WriteFile(pair.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	pair.TLS, err = tls.LoadX509KeyPair(pair.CertFile, pair.KeyFile)
	check(err)
	return pair
}
