// The portal's cards about who we are, about our next certificate, and about the partner's.

import { button, facts, h, toast } from "./dom.js";
import { field, formWith } from "./forms.js";
import { certificateRows, copyable, dateAndTime, tag } from "./onboarding.js";
import { certificateInput, change, chosenCertificate, download, part, step } from "./portal-api.js";

/** @import {Offer, OurCertificate, OurProfile, Partner} from "./portal-api.js" */

/** @type {(label: string, name: string, certificate: OurCertificate) => HTMLElement} */
function certificateDownload(label, name, certificate) {
  const fileName = `${name.replace(/[^A-Za-z0-9]+/g, "-").toLowerCase()}-${certificate.fingerprint.slice(0, 8)}.crt`;
  return download(label, fileName, certificate.pem);
}

/** @type {(ours: OurProfile) => string} */
function demands({ requires_signing, requires_encryption }) {
  if (requires_signing && requires_encryption) return "Sign and encrypt each message, and ask for a signed receipt (MDN).";
  if (requires_signing) return "Sign each message. You may also encrypt it.";
  return requires_encryption ? "Encrypt each message. You may also sign it." : "We take signed and encrypted messages, and give any kind of receipt (MDN).";
}

/** @type {(data: {ours: OurProfile, isNew: boolean}) => HTMLElement} */
export function profileStep({ ours, isNew }) {
  const current = ours.certificates.filter((certificate) => !certificate.is_next);
  return step(
    { number: isNew && 1, title: isNew ? "Add us to your AS2 system" : "Our AS2 details" },
    facts([
      ["Our AS2 name", copyable("AS2 name", ours.name)],
      ["Our URL", ours.url ? copyable("URL", ours.url) : "Please ask us for it."],
      ["Security", demands(ours)],
      ["Algorithms", "We recommend SHA-256 and AES-256. Compression is optional."],
    ]),
    current.map((certificate) =>
      part(
        facts([...certificateRows(certificate), ["Used for", certificate.usage]]),
        certificateDownload(current.length > 1 ? `Download our certificate for ${certificate.usage}` : "Download our certificate", ours.name, certificate),
      ),
    ),
  );
}

/**
 * `installed` is null for a partner that is not approved yet, which cannot confirm anything.
 * @type {(data: {ours: OurProfile, installed: ?string[]}) => HTMLElement | false}
 */
export function ourNextCertificates({ ours, installed }) {
  /** @type {(next: OurCertificate) => HTMLElement} */
  const announcement = (next) => {
    const isInstalled = installed?.includes(next.fingerprint);
    const noteInstalled = async () => {
      await change("installed", { fingerprint: next.fingerprint });
      toast("Thank you. We have noted that you have our new certificate.");
    };
    const confirmation = button("We have installed it", noteInstalled, "primary");
    return step(
      { title: "We are changing our certificate", state: isInstalled ? tag("good", "Installed") : tag("warn", "Please install it") },
      h(
        "p",
        { role: "status" },
        isInstalled
          ? "Thank you. We may sign with it from now on. Keep our present certificate too, until you see that we have changed."
          : ["Add this certificate to your AS2 system, beside our present one. You can encrypt with it at once. ", next.active_from ? ["We sign with it by ", dateAndTime(next.active_from), "."] : "We sign with it when you have installed it."],
      ),
      facts([...certificateRows(next), ["Used for", next.usage]]),
      h("div", { class: "actions" }, certificateDownload("Download our next certificate", ours.name, next), installed && !isInstalled && confirmation),
    );
  };

  const announcements = ours.certificates.filter((certificate) => certificate.is_next).map(announcement);
  return announcements.length > 0 && h("div", { class: "stack" }, announcements);
}

/** @type {(offer: Offer) => HTMLElement} */
const offered = ({ certificate, is_rejected, reason }) =>
  part(
    h("div", { class: "step" }, h("h3", {}, "You have offered this certificate"), is_rejected ? tag("bad", "Not accepted") : tag("warn", "Waiting for our approval")),
    is_rejected && reason && h("p", { class: "remark bad" }, reason),
    facts(certificateRows(certificate)),
  );

/** @type {(data: FormData) => Promise<void>} */
async function sendOffer(data) {
  await change("offer", { certificate: await chosenCertificate(data) });
  toast("We have your certificate. One of us will check it.");
}

/** @type {(data: ?{partner: Pick<Partner, "as2_name" | "url" | "certificates" | "offers">, isNew: boolean}) => HTMLElement | false} */
export function partnerStep(data) {
  if (!data) return false;
  const { partner, isNew } = data;
  const help = "We go on accepting your present one. Once we have approved the new one we encrypt for it, so your system must be able to decrypt with it by then.";

  return step(
    { number: isNew && 2, title: "Your AS2 details", state: isNew && tag("good", "Approved") },
    facts([["Your AS2 name", partner.as2_name], ["Your URL", partner.url ?? "We have none, so we only receive from you."]]),
    partner.certificates.map((certificate) => part(facts(certificateRows(certificate)))),
    partner.offers.map(offered),
    part(
      h(
        "details",
        {},
        h("summary", {}, "Send us another certificate"),
        formWith({ label: "Offer this certificate", submit: sendOffer, cancel: null, kind: "stack" }, field("Your new certificate", certificateInput(), help)),
      ),
    ),
  );
}
