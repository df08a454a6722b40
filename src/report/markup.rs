//! Text in XML and HTML.

/// Makes text safe in XML. Control characters in names have been escaped before.
pub fn markup(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
