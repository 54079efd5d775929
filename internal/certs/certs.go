// Package certs makes a cluster's certificate authority and its nodes' keys.
package certs

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"time"
)

// ServerName is the DNS name in every node's certificate. The node's own name is the common name.
const ServerName = "node.lockstep.invalid"

// Pair is a certificate and its private key, in PEM.
type Pair struct{ Certificate, Key []byte }

// Issue makes an authority and a pair for each name, good for ten years. The authority's own key is
// thrown away, so nobody can add a node later.
func Issue(names ...string) (authority []byte, pairs map[string]Pair, err error) {
	template := func(name string) *x509.Certificate {
		now := time.Now()
		return &x509.Certificate{
			Subject: pkix.Name{CommonName: name}, BasicConstraintsValid: true,
			NotBefore: now.Add(-24 * time.Hour), NotAfter: now.AddDate(10, 0, 0), // hosts' clocks differ
		}
	}
	root := template("Lockstep cluster " + rand.Text())
	root.IsCA, root.MaxPathLenZero, root.KeyUsage = true, true, x509.KeyUsageCertSign
	own, rootKey, err := sign(root, root, nil)
	if err != nil {
		return nil, nil, err
	}
	pairs = map[string]Pair{}
	for _, name := range names {
		leaf := template(name)
		leaf.DNSNames, leaf.KeyUsage = []string{ServerName}, x509.KeyUsageDigitalSignature
		leaf.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
		if pairs[name], _, err = sign(leaf, root, rootKey); err != nil {
			return nil, nil, err
		}
	}
	return own.Certificate, pairs, nil
}

// sign gives a certificate a new key, and signs it with signer, or with that key if signer is nil.
func sign(certificate, parent *x509.Certificate, signer *ecdsa.PrivateKey) (Pair, *ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Pair{}, nil, err
	}
	if signer == nil {
		signer = key
	}
	der, err := x509.CreateCertificate(rand.Reader, certificate, parent, &key.PublicKey, signer)
	if err != nil {
		return Pair{}, nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	return Pair{
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
	}, key, err
}

// SigningKeys makes an Ed25519 pair for each name.
func SigningKeys(names ...string) (map[string]ed25519.PublicKey, map[string]ed25519.PrivateKey) {
	public, private := map[string]ed25519.PublicKey{}, map[string]ed25519.PrivateKey{}
	for _, name := range names {
		public[name], private[name], _ = ed25519.GenerateKey(nil) // the system's own source never fails
	}
	return public, private
}

// EncodeSigningKey writes a key in PEM.
func EncodeSigningKey(key ed25519.PrivateKey) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}

// DecodeSigningKey is the inverse of EncodeSigningKey.
func DecodeSigningKey(text []byte) (ed25519.PrivateKey, error) {
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes) // nil if it is none
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("the file is not an Ed25519 private key in PEM")
}
