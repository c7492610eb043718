/* Only the binding generator reads uniffi's descriptions of the API, so a library for a phone leaves them out. */
SECTIONS { /DISCARD/ : { *(.rodata.UNIFFI_META_*) } } INSERT AFTER .text;
