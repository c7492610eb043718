# JNA finds structures, their fields and callbacks by name at run time.
-keep class com.sun.jna.** { *; }
-keep class * extends com.sun.jna.** { *; }
-keep class * implements com.sun.jna.** { *; }
-keep class walletwire.** { *; }
# JNA reads the order of its own structures' fields from an annotation.
-keepattributes RuntimeVisibleAnnotations
-dontwarn java.awt.**
