//! Sizes as people type them: `4096`, `64KiB`, `2MiB`.

const UNITS: [(&str, u64); 3] = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];

pub(crate) fn parse(text: &str) -> Result<u64, &'static str> {
    let text = text.trim();
    let sized = |(unit, size)| Some((text.strip_suffix(unit)?.trim_end(), size));
    let (digits, size) = UNITS.into_iter().find_map(sized).unwrap_or((text, 1));
    let count: u64 = digits
        .parse()
        .map_err(|_| "write a number of bytes, or a size such as 64KiB or 2MiB")?;
    Ok(count.saturating_mul(size))
}

/// Writes bytes in the largest unit that divides them.
pub(crate) fn show(bytes: u64) -> String {
    let divides = |(_, size): &(&str, u64)| bytes > 0 && bytes.is_multiple_of(*size);
    let (unit, size) = UNITS.into_iter().find(divides).unwrap_or(("", 1));
    format!("{}{unit}", bytes / size)
}
