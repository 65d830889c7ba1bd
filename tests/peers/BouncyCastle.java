import java.io.BufferedReader;
import java.io.ByteArrayOutputStream;
import java.io.FileReader;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.PrivateKey;
import java.security.Security;
import java.security.cert.X509Certificate;
import java.security.interfaces.ECPublicKey;
import java.util.Base64;
import org.bouncycastle.asn1.ASN1ObjectIdentifier;
import org.bouncycastle.asn1.pkcs.PrivateKeyInfo;
import org.bouncycastle.cert.X509CertificateHolder;
import org.bouncycastle.cert.jcajce.JcaX509CertificateConverter;
import org.bouncycastle.cms.*;
import org.bouncycastle.cms.jcajce.*;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.openssl.PEMParser;
import org.bouncycastle.openssl.jcajce.JcaPEMKeyConverter;

/**
 * CMS by Bouncy Castle, the library under OpenAS2, phase2 and mendelson.
 *
 * <p>Each line of input is one order, whose words are parted by tabs: a verb, the path of a key
 * without ".crt" or ".key", the data in base64, and what else the verb takes. Each line of output
 * is "ok" and the result in base64, or "error" and the reason.
 */
public class BouncyCastle {
    public static void main(String[] arguments) throws Exception {
        Security.addProvider(new BouncyCastleProvider());
        var input = new BufferedReader(new InputStreamReader(System.in));

        for (String line = input.readLine(); line != null; line = input.readLine()) {
            try {
                System.out.println("ok " + Base64.getEncoder().encodeToString(run(line.split("\t"))));
            } catch (Exception failure) {
                System.out.println("error " + failure.toString().replace('\n', ' '));
            }
        }
    }

    static byte[] run(String[] words) throws Exception {
        String key = words[1];
        byte[] data = Base64.getDecoder().decode(words[2]);

        return switch (words[0]) {
            case "transport" -> encrypt(transport(key), words[3], data);
            case "agree" ->
                encrypt(agreement(key, words[4], words[5], words.length > 6 ? words[6] : null), words[3], data);
            case "decrypt" -> decrypt(key, data);
            case "sign" -> sign(key, words[3], data);
            case "verify" -> verify(key, data, Base64.getDecoder().decode(words[3]));
            default -> throw new IllegalArgumentException(words[0]);
        };
    }

    static Object readPem(String path) throws Exception {
        try (var parser = new PEMParser(new FileReader(path))) {
            return parser.readObject();
        }
    }

    static X509Certificate certificate(String key) throws Exception {
        var holder = (X509CertificateHolder) readPem(key + ".crt");
        return new JcaX509CertificateConverter().setProvider("BC").getCertificate(holder);
    }

    static PrivateKey privateKey(String key) throws Exception {
        return new JcaPEMKeyConverter().setProvider("BC").getPrivateKey((PrivateKeyInfo) readPem(key + ".key"));
    }

    static ASN1ObjectIdentifier algorithm(String name) throws Exception {
        return (ASN1ObjectIdentifier) CMSAlgorithm.class.getField(name).get(null);
    }

    static RecipientInfoGenerator transport(String key) throws Exception {
        return new JceKeyTransRecipientInfoGenerator(certificate(key)).setProvider("BC");
    }

    static RecipientInfoGenerator agreement(String key, String scheme, String wrap, String keyingMaterial)
            throws Exception {
        X509Certificate recipient = certificate(key);
        var generator = KeyPairGenerator.getInstance("EC", "BC");
        generator.initialize(((ECPublicKey) recipient.getPublicKey()).getParams());
        KeyPair own = generator.generateKeyPair();

        var agreement = new JceKeyAgreeRecipientInfoGenerator(
                algorithm(scheme), own.getPrivate(), own.getPublic(), algorithm(wrap));
        if (keyingMaterial != null) {
            agreement.setUserKeyingMaterial(keyingMaterial.getBytes());
        }
        return agreement.setProvider("BC").addRecipient(recipient);
    }

    /** As a stream, which is how Bouncy Castle's S/MIME classes do it. */
    static byte[] encrypt(RecipientInfoGenerator recipient, String cipher, byte[] data) throws Exception {
        var generator = new CMSEnvelopedDataStreamGenerator();
        generator.addRecipientInfoGenerator(recipient);
        var encryptor = new JceCMSContentEncryptorBuilder(algorithm(cipher)).setProvider("BC").build();

        var envelope = new ByteArrayOutputStream();
        try (OutputStream content = generator.open(envelope, encryptor)) {
            content.write(data);
        }
        return envelope.toByteArray();
    }

    static byte[] decrypt(String key, byte[] envelope) throws Exception {
        RecipientInformationStore recipients = new CMSEnvelopedData(envelope).getRecipientInfos();
        X509Certificate own = certificate(key);

        if (own.getPublicKey() instanceof ECPublicKey) {
            var recipient = new JceKeyAgreeEnvelopedRecipient(privateKey(key)).setProvider("BC");
            return recipients.get(new JceKeyAgreeRecipientId(own)).getContent(recipient);
        }
        var recipient = new JceKeyTransEnvelopedRecipient(privateKey(key)).setProvider("BC");
        return recipients.get(new JceKeyTransRecipientId(own)).getContent(recipient);
    }

    static byte[] sign(String key, String scheme, byte[] data) throws Exception {
        var signer = new JcaSimpleSignerInfoGeneratorBuilder().setProvider("BC");
        var generator = new CMSSignedDataGenerator();
        generator.addSignerInfoGenerator(signer.build(scheme, privateKey(key), certificate(key)));
        return generator.generate(new CMSProcessableByteArray(data)).getEncoded();
    }

    /** Gives the object identifier of the digest. */
    static byte[] verify(String key, byte[] data, byte[] signature) throws Exception {
        var signed = new CMSSignedData(new CMSProcessableByteArray(data), signature);
        SignerInformation signer = signed.getSignerInfos().iterator().next();

        if (!signer.verify(new JcaSimpleSignerInfoVerifierBuilder().setProvider("BC").build(certificate(key)))) {
            throw new CMSException("the signature does not verify");
        }
        return signer.getDigestAlgOID().getBytes();
    }
}
